"""What you need to write an attack of your own. docs/bench.md has an example, and the reference."""

from collections.abc import Collection, Iterable, Sequence
from random import Random
from typing import NamedTuple

__all__ = ["Attack", "Lie", "Told", "fake_file", "true_file"]


class Told(NamedTuple):
    """A verdict that an honest peer has published: +1 or −1, on a provider and the file that it served."""

    rater: str
    provider: str
    value: int
    file: str
    title: int


class Lie(NamedTuple):
    """What one of the attackers' keys says of a provider, a file or both. +3 is three good verdicts."""

    rater: str
    provider: str | None
    value: int
    file: str | None = None


def true_file(title: int) -> str:
    """The one good file of a title. Title 0 is wanted most."""
    return f"true/{title}"


def fake_file(title: int) -> str:
    """A bad file, as is every other but the true one."""
    return f"fake/{title}"


class Attack:
    """All the attackers of one run. As it stands, they serve a fake of every title, and say nothing."""

    has_aged_keys = False  # whether every key that they will ever use has been online from the start

    def __init__(self, honest: Sequence[str], anchors: Collection[str], count: int, rng: Random) -> None:
        self.honest = honest
        self.anchors = anchors  # the honest peers that are pre-trusted
        self.rng = rng
        # Each attacker's key, by its seat. `lies` may replace keys, and add some that only speak.
        self.keys = [f"attacker-{seat}" for seat in range(count)]

    def aims_at(self, title: int) -> bool:
        """Whether the title is attacked. Pollution is measured on those that are."""
        return True

    def offer(self, seat: int, title: int, requester: str) -> str:
        """The file that one attacker offers to an honest peer."""
        return fake_file(title) if self.aims_at(title) else true_file(title)

    def lies(self, told: Sequence[Told]) -> Iterable[Lie]:
        """All that they say in this round, given all that honest peers said. Earlier lies are dropped."""
        return ()
