"""Whether this machine has the memory for so many peers."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

CONTAINED, FORKED = 67_000_000, 35_000_000  # bytes of a peer at work
_SPARE_BYTES = 300_000_000
_FEWEST = 3


def available_memory() -> int | None:
    """None where the system does not say. In a container, this is its host's."""
    with suppress(OSError):
        if found := re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text()):
            return 1024 * int(found[1])
    return None


class Room:
    """Admits peers for as long as they fit in the memory that was free before the first."""

    def __init__(self, peer_bytes: int, gigabytes: float | None) -> None:
        self._peer_bytes = peer_bytes
        self._bytes = available_memory() if gigabytes is None else round(gigabytes * 1e9)
        self.admitted: set[tuple[str, int]] = set()
        self._turned_away: Counter[str] = Counter()

    @property
    def capacity(self) -> int | None:
        return None if self._bytes is None else max(_FEWEST, (self._bytes - _SPARE_BYTES) // self._peer_bytes)

    def admit(self, role: str, seat: int) -> bool:
        if (role, seat) not in self.admitted and self.lack(len(self.admitted) + 1):
            self._turned_away[role] += 1
            return False
        self.admitted.add((role, seat))
        return True

    def lack(self, peers: int) -> str | None:
        if self._bytes is None or self.capacity is None or peers <= self.capacity:
            return None
        return (
            f"{peers} peers need about {(peers * self._peer_bytes + _SPARE_BYTES) / 1e9:.1f} GB of memory, "
            f"and {self._bytes / 1e9:.1f} GB is free"
        )

    def shortage(self) -> str | None:
        """For a user of Compose, once anyone has been turned away."""
        asked = self._turned_away + Counter(role for role, _ in self.admitted)
        if not (lack := self.lack(asked.total())):
            return None
        fitting = {role: count * len(self.admitted) // asked.total() for role, count in asked.items()}
        fitting["honest"] = max(0, fitting.get("honest", 0) - 1)  # the gateway is a service of its own
        scales = " ".join(f"--scale {role}={count}" for role, count in sorted(fitting.items()))
        return (
            f"{lack}, so only the first {len(self.admitted)} run. Give Docker more memory, or keep the roles "
            f"in proportion with `docker compose down && docker compose up {scales}`"
        )
