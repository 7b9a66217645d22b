"""Whether this machine has the memory for so many peers."""

import re
from contextlib import suppress
from pathlib import Path

PEER_BYTES = 50_000_000  # of one at work, with its container
_SPARE_BYTES = 300_000_000


def available_memory() -> int | None:
    """None where the system does not say. In a container, this is its host's."""
    with suppress(OSError):
        if found := re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text()):
            return 1024 * int(found[1])
    return None


def peers_that_fit(available: int) -> int:
    return max(0, (available - _SPARE_BYTES) // PEER_BYTES)
