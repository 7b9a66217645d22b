"""What a signed message needs of a key. `transport.identity` has the key itself."""

from typing import Protocol


class Signer(Protocol):
    id: str

    def sign(self, purpose: str, content: bytes) -> bytes: ...

    def verify(self, signer: str, purpose: str, content: bytes, signature: bytes) -> None:
        """Raises `InvalidInput` unless the peer `signer` signed this, for this purpose and in our network."""
