"""An `Attack` speaks of keys and files by name, and the simulator by number."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from peerd.lab.attackers import Attackers
from peerd.lab.simulation.simulator import Claim, Simulator
from peerd.trust.offline import NONE


class Numbering:
    def __init__(self, honest: Sequence[str]) -> None:
        self.keys, self.files = _numbers(honest), _numbers([])

    def hear(self, attackers: Attackers, simulator: Simulator) -> None:
        """Give the simulator the attackers' keys and lies of a new round."""
        keys, files = self.keys, self.files
        claims = [
            Claim(keys[rater], keys[provider], value, files[file])
            for rater, provider, value, file in attackers.lies()
        ]
        current = [keys[key] for key in attackers.keys]
        simulator.add_keys(1 + max([*current, *keys.values()]), attackers.has_aged_keys)
        simulator.set_claims(claims)


def _numbers(first: Sequence[str]) -> dict[str | None, int]:
    """Gives each name the next free number when it is first looked up."""
    numbers = {None: NONE} | {name: number for number, name in enumerate(first)}
    return defaultdict(count(len(first)).__next__, numbers)
