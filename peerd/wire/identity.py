"""A peer is an Ed25519 key. Everything it signs names its purpose and its network."""

import base64
from contextlib import suppress
from pathlib import Path
from typing import Self

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from peerd.base import ids
from peerd.base.atomic import write_private
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.listing import is_absent
from peerd.base.weak_keys import is_weak
from peerd.wire.der import KEY_BYTES, private_pem


class BadSignature(InvalidInput):
    pass


class Identity:
    def __init__(self, network: str, key: SigningKey | None = None) -> None:
        self.network = network
        self.key = key or SigningKey.generate()
        self.id = ids.peer_id(bytes(self.key.verify_key))

    @classmethod
    def stored_at(cls, path: Path, network: str) -> Self:
        """Load the key, or make one. A damaged key is never replaced: its reputation would be lost."""
        if is_absent(path):
            identity = cls(network)
            write_private(path, private_pem(identity.key))
            return identity
        try:
            pem = path.read_bytes()
        except OSError as error:
            raise PeerdError(
                f"cannot read the key {path}: {error.strerror}. "
                "Mend that, or move it away to start as a new peer"
            ) from error
        if (key := _key_as_we_write_it(pem) or _key_in_any_form(pem)) is None:
            raise PeerdError(
                f"{path} is not an Ed25519 key; restore it, or move it away to start as a new peer"
            )
        return cls(network, key)

    def sign(self, purpose: str, content: bytes) -> bytes:
        return self.key.sign(self._framed(purpose, content)).signature

    def verify(self, signer: str, purpose: str, content: bytes, signature: bytes) -> None:
        if is_weak(signer):
            raise BadSignature(f"anyone can sign for {ids.short(signer)}, which is a key of small order")
        key, framed = ids.public_key(signer), self._framed(purpose, content)
        try:
            VerifyKey(key).verify(framed, signature)
        except CryptoError:
            if not _holds_for_openssl(key, framed, signature):
                raise BadSignature(f"the signature on this {purpose} is not {ids.short(signer)}'s") from None

    def _framed(self, purpose: str, content: bytes) -> bytes:
        return f"peerd/1\0{self.network}\0{purpose}\0".encode() + content


def _key_as_we_write_it(pem: bytes) -> SigningKey | None:
    with suppress(ValueError, IndexError):
        key = SigningKey(base64.b64decode(pem.splitlines()[1])[-KEY_BYTES:])
        return key if private_pem(key) == pem else None
    return None


def _key_in_any_form(pem: bytes) -> SigningKey | None:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    with suppress(ValueError, TypeError, UnsupportedAlgorithm):
        if isinstance(key := load_pem_private_key(pem, password=None), Ed25519PrivateKey):
            return SigningKey(key.private_bytes_raw())
    return None


def _holds_for_openssl(key: bytes, content: bytes, signature: bytes) -> bool:
    """libsodium is twice as fast, but refuses weak keys. The first release passes their records on."""
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    with suppress(InvalidSignature):
        Ed25519PublicKey.from_public_bytes(key).verify(signature, content)
        return True
    return False
