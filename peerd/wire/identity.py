"""A peer is an Ed25519 key. Everything it signs names its purpose and its network."""

from contextlib import suppress
from pathlib import Path
from typing import Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from nacl.exceptions import CryptoError
from nacl.signing import VerifyKey

from peerd.base import ids
from peerd.base.atomic import write_private
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.listing import is_absent


class BadSignature(InvalidInput):
    pass


class Identity:
    def __init__(self, network: str, key: Ed25519PrivateKey | None = None) -> None:
        self.network = network
        self.key = key or Ed25519PrivateKey.generate()
        self.id = ids.peer_id(self.key.public_key().public_bytes_raw())

    @classmethod
    def stored_at(cls, path: Path, network: str) -> Self:
        """Load the key, or make one. A damaged key is never replaced: its reputation would be lost."""
        if is_absent(path):
            identity = cls(network)
            write_private(path, identity.private_pem())
            return identity
        try:
            key = serialization.load_pem_private_key(path.read_bytes(), password=None)
        except OSError as error:
            raise PeerdError(
                f"cannot read the key {path}: {error.strerror}. "
                "Mend that, or move it away to start as a new peer"
            ) from error
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise PeerdError(
                f"{path} is not an Ed25519 key; restore it, or move it away to start as a new peer"
            )
        return cls(network, key)

    def private_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    def sign(self, purpose: str, content: bytes) -> bytes:
        return self.key.sign(self._framed(purpose, content))

    def verify(self, signer: str, purpose: str, content: bytes, signature: bytes) -> None:
        key, framed = ids.public_key(signer), self._framed(purpose, content)
        with suppress(CryptoError):  # libsodium takes half the time
            VerifyKey(key).verify(framed, signature)
            return
        try:  # it also refuses weak keys, whose records the first release takes and passes on
            Ed25519PublicKey.from_public_bytes(key).verify(signature, framed)
        except InvalidSignature:
            raise BadSignature(f"the signature on this {purpose} is not {ids.short(signer)}'s") from None

    def _framed(self, purpose: str, content: bytes) -> bytes:
        return f"peerd/1\0{self.network}\0{purpose}\0".encode() + content
