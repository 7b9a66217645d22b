"""A peer's id is the lower-case base32 of its Ed25519 key."""

import base64
from collections.abc import Collection
from functools import lru_cache

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound

# The last character holds one bit of the key, so it is `a` or `q`. Allowing others would give one key sixteen
# ids.
PEER_PATTERN = r"^[a-z2-7]{51}[aq]$"
SHA256_PATTERN = r"^[0-9a-f]{64}$"


def peer_id(public_key: bytes) -> str:
    return base64.b32encode(public_key).decode().rstrip("=").lower()


@lru_cache(maxsize=limits.PEERS)
def public_key(peer: str) -> bytes:
    return base64.b32decode(peer.upper() + "====")


@lru_cache(maxsize=2 * limits.PEERS)
def tag_of(peer: str) -> int:
    """The key's first eight bytes, which stand for the peer in packed arrays."""
    return int.from_bytes(public_key(peer)[:8], "little")


def short(peer: str) -> str:
    return peer[:10]


def resolve(prefix: str, known: Collection[str], noun: str = "peer") -> str:
    """The one id that begins with `prefix`."""
    if prefix in known:
        return prefix
    wanted = prefix.strip().lower()
    matches = sorted(each for each in known if wanted and each.startswith(wanted))
    if not matches:
        raise NotFound(f"no known {noun} has an id that begins with {prefix!r}")
    if len(matches) > 1:
        examples = ", ".join(map(short, matches[:5]))
        raise InvalidInput(f"{prefix!r} fits {len(matches)} {noun}s ({examples}); give more of the id")
    return matches[0]
