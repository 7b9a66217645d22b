"""A peer is an Ed25519 key. Everything it signs names its purpose and its network."""

from pathlib import Path
from typing import Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from peerd.base import ids
from peerd.base.atomic import write_private
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.paths import is_absent
from peerd.base.weak_keys import is_weak


class BadSignature(InvalidInput):
    pass


class Identity:
    def __init__(self, network: str, key: Ed25519PrivateKey | None = None) -> None:
        self.network = network
        self.key = key or Ed25519PrivateKey.generate()
        self.id = ids.peer_id(self.key.public_key().public_bytes_raw())

    @classmethod
    def stored_at(cls, path: Path, network: str) -> Self:
        """Load the key, or make one if there is none.

        A damaged key is never replaced, since the peer would lose its reputation.
        """
        if is_absent(path):
            identity = cls(network)
            write_private(path, private_pem(identity.key))
            return identity
        try:
            key = load_pem_private_key(path.read_bytes(), password=None)
        except OSError as error:
            raise PeerdError(f"cannot read the key {path}: {error.strerror}") from error
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        # guard: the kind of a stored key
        if not isinstance(key, Ed25519PrivateKey):
            raise PeerdError(f"{path} is not an Ed25519 key")
        return cls(network, key)

    def sign(self, purpose: str, content: bytes) -> bytes:
        return self.key.sign(self._framed(purpose, content))

    def verify(self, signer: str, purpose: str, content: bytes, signature: bytes) -> None:
        # guard: a weak key signs nothing
        if is_weak(signer):
            raise BadSignature(f"anyone can sign for {ids.short(signer)}, which is a key of small order")
        try:
            key = Ed25519PublicKey.from_public_bytes(ids.public_key(signer))
            key.verify(signature, self._framed(purpose, content))
        except InvalidSignature:
            raise BadSignature(f"the signature on this {purpose} is not {ids.short(signer)}'s") from None

    def _framed(self, purpose: str, content: bytes) -> bytes:
        return f"peerd/1\0{self.network}\0{purpose}\0".encode() + content


def private_pem(key: Ed25519PrivateKey) -> bytes:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
