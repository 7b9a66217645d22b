"""An `Attack`, held to the rules. Whatever goes wrong in it is a `PluginFault` that names it."""

from collections.abc import Sequence
from numbers import Integral
from random import Random
from reprlib import repr as brief
from typing import Any

from peerd.attacks import Attack, Lie, Told, true_file
from peerd.base.plugins import Nonsense, blaming, name_of

_MOST_VERDICTS = 1_000_000


class Attackers:
    def __init__(
        self, kind: type[Attack], honest: Sequence[str], anchors: Sequence[str], count: int, seed: int
    ) -> None:
        self.told: list[Told] = []
        self._culprit = f"the attack {name_of(kind)}"
        self._seated, self._honest, self._count = honest, frozenset(honest), count
        self._ever_held: set[str] = set()
        with blaming(self._culprit, "__init__"):
            self._attack = kind(list(honest), list(anchors), count, Random(seed))
            self.has_aged_keys = bool(self._attack.has_aged_keys)
            self._take_keys()

    def aims_at(self, title: int) -> bool:
        with blaming(self._culprit, "aims_at"):
            if (aims := self._attack.aims_at(title)) not in (True, False):
                raise Nonsense(f"returned {brief(aims)}, not True or False")
            return bool(aims)

    def offers(self, seats: Sequence[int], title: int, requester: str) -> list[tuple[str, str]]:
        """The key and file of each other peer in these seats. The honest peers have the first seats."""
        first = len(self._seated)
        honest = [self._seated[seat] for seat in seats if seat < first]
        return [(key, true_file(title)) for key in honest if key != requester] + [
            (self.keys[seat - first], self.offer(seat - first, title, requester))
            for seat in seats
            if seat >= first
        ]

    def offer(self, seat: int, title: int, requester: str) -> str:
        with blaming(self._culprit, "offer"):
            if not isinstance(file := self._attack.offer(seat, title, requester), str):
                raise Nonsense(f"returned {brief(file)}, not the name of a file")
            return file

    def lies(self) -> list[Lie]:
        """Begins a round. Only here can `keys` change."""
        with blaming(self._culprit, "lies"):
            said = self._attack.lies(self.told)
            if not hasattr(said, "__iter__"):
                raise Nonsense(f"returned {brief(said)}, not some lies")
            said = list(said)
            self._take_keys()
            return list(map(self._checked, said))

    def _take_keys(self) -> None:
        self.keys = keys = list(self._attack.keys)
        if not all(isinstance(key, str) for key in keys) or len(set(keys) - self._honest) < len(keys):
            raise Nonsense(f"left the keys {brief(keys)}; each must be a string that no other peer has")
        if len(keys) < self._count:
            raise Nonsense(f"left {len(keys)} keys for {self._count} attackers")
        self._ever_held.update(keys)

    def _checked(self, said: Any) -> Lie:
        if not isinstance(said, tuple) or len(said) not in (3, 4):
            raise Nonsense(f"gave {brief(said)}, not a Lie")
        lie = said if isinstance(said, Lie) else Lie(*said)
        # guard: an attack cannot speak for honest peers
        if lie.rater not in self._ever_held:
            raise Nonsense(f"gave {lie}, but attackers can sign only with their own keys")
        if not (lie.provider is None or lie.provider in self._honest or lie.provider in self._ever_held):
            raise Nonsense(f"gave {lie}, whose provider is no peer")
        if not isinstance(lie.value, (int, Integral)) or abs(lie.value) > _MOST_VERDICTS:
            raise Nonsense(f"gave {lie}, whose value is no whole number within ±{_MOST_VERDICTS:,}")
        if not (lie.file is None or isinstance(lie.file, str)):
            raise Nonsense(f"gave {lie}, whose file is no string")
        return lie
