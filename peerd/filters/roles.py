"""Who leads a cluster and who relays, by rendezvous hashing.

Everyone who sees the same members computes the same roles. Trust plays no part, so roles move
only when members do. That is safe because a leader can neither forge a rule nor hold one back for long.
"""

import hashlib
import math
from collections.abc import Collection

from peerd.base.errors import InvalidInput
from peerd.base.text import fold
from peerd.filters.matching import ALLOW, PERSONAL

RELAY_SHARE = 0.1
_RESERVED = (ALLOW, PERSONAL, ".", "..")


def cluster_name(text: str) -> str:
    name = fold(text.strip())
    if not (0 < len(name) <= 64 and name.isprintable() and "/" not in name) or name in _RESERVED:
        raise InvalidInput(
            f"{text[:70]!r} cannot name a cluster: use 1 to 64 characters, "
            "no /, and not `allow` or `personal`"
        )
    return name


class Roles:
    def __init__(self, cluster: str, members: Collection[str]) -> None:
        self.members = sorted(members, key=lambda peer: _draw(cluster, peer))
        self.leader = self.members[0]
        self.relays = self.members[1 : 1 + math.ceil(len(self.members) * RELAY_SHARE)]
        self._parents = dict.fromkeys(self.relays, self.leader)
        for peer in self.members[1 + len(self.relays) :]:
            self._parents[peer] = min(self.relays, key=lambda relay: _draw(relay, peer))

    def parent(self, peer: str) -> str | None:
        return self._parents.get(peer)

    def children(self, peer: str) -> list[str]:
        return [child for child, parent in self._parents.items() if parent == peer]

    def role(self, peer: str) -> str:
        return "leader" if peer == self.leader else "relay" if peer in self.relays else "member"


def _draw(context: str, peer: str) -> bytes:
    return hashlib.sha256(f"{context}\0{peer}".encode()).digest()
