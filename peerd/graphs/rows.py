"""A graph's ratings in memory, by their numbers in its file. Only their keys stay on the disk."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from peerd.graphs.key_index import KeyIndex, digest_of
from peerd.store.graph_file import BLANK, FIELDS
from peerd.tables.scale import Scale
from peerd.trust.arrays import Mask
from peerd.trust.offline import RatingList

_SEARCHED_AT_ONCE = 1 << 17


class KeyedRating(NamedTuple):
    key: str
    rater: str
    rated: str
    value: float
    time: float | None


class Change(NamedTuple):
    """What a batch comes to. Each entry begins with its number."""

    new_ids: list[tuple[int, str]]
    added: list[tuple[int, str, bytes]]  # with the key and the fields
    corrected: list[tuple[int, bytes]]


class Extent(NamedTuple):
    ids: int
    ratings: int
    first_time: float | None = None
    last_time: float | None = None


class Rows:
    def __init__(self, ids: list[str | None], packed: bytearray) -> None:
        self._ids = ids
        self.id_numbers = {text: number for number, text in enumerate(ids) if text is not None}
        self._room = np.frombuffer(packed, FIELDS)
        self._rows = self._room[:]
        self.keys = KeyIndex()
        self.keys.extend(self._rows["digest"])
        self.blanks = int(np.count_nonzero(~self._present()))

    def __len__(self) -> int:
        return len(self._rows) - self.blanks

    def rating(self, number: int, key: str) -> KeyedRating:
        rater, rated, value, time, _ = self._rows[number].item()
        return KeyedRating(key, cast(str, self._ids[rater]), cast(str, self._ids[rated]), value, time)

    def change_for(self, batch: Sequence[KeyedRating], known: Mapping[str, int], new_time: float) -> Change:
        """`known` has the numbers of the keys that are stored. Of one key's items, the last counts.

        An item without a time keeps the time that its key has, so that sending it again changes nothing.
        """
        latest = {each.key: each for each in batch}.values()
        numbers = {text: self.id_numbers.get(text) for each in latest for text in (each.rater, each.rated)}
        new_ids = [*enumerate((text for text, number in numbers.items() if number is None), len(self._ids))]
        numbers |= {text: number for number, text in new_ids}
        change = Change(new_ids, [], [])
        for key, rater, rated, value, time in latest:
            old = self._rows[known[key]] if key in known else None
            if time is None:
                time = new_time if old is None else old["time"]
            fields = np.array((numbers[rater], numbers[rated], value, time, digest_of(key)), FIELDS).tobytes()
            if old is None:
                change.added.append((len(self._rows) + len(change.added), key, fields))
            elif fields != old.tobytes():
                change.corrected.append((known[key], fields))
        return change

    def apply(self, change: Change) -> None:
        self._ids += [text for _, text in change.new_ids]
        self.id_numbers.update((text, number) for number, text in change.new_ids)
        count = len(self._rows) + len(change.added)
        if count > len(self._room):
            self._room = np.concatenate([self._rows, np.zeros(len(change.added) + count // 4, FIELDS)])
        self._rows = self._room[:count]
        written = {number: fields for number, _, fields in change.added} | dict(change.corrected)
        self._rows[list(written)] = np.frombuffer(b"".join(written.values()), FIELDS)
        self.keys.extend(self._rows["digest"][count - len(change.added) :])

    def blank_ratings(self, numbers: Sequence[int]) -> None:
        self._rows[numbers] = BLANK
        self.blanks += len(numbers)

    def blank_id(self, text: str) -> None:
        self._ids[self.id_numbers.pop(text)] = None

    def find(self, start: int, most: int, **ids: str | None) -> list[int]:
        """The numbers, from `start` on, of the ratings that have this `rater` or `rated`, or both."""
        wanted = {role: self.id_numbers.get(text) for role, text in ids.items() if text is not None}
        found: list[int] = []
        while start < len(self._rows) and len(found) < most and None not in wanted.values():
            block = self._rows[start : start + _SEARCHED_AT_ONCE]
            fits = block["rater"] != BLANK["rater"]
            for role, number in wanted.items():
                fits &= block[role] == number
            found += (start + np.flatnonzero(fits)[: most - len(found)]).tolist()
            start += len(block)
        return found

    def has_value_outside(self, scale: Scale) -> bool:
        return bool(scale.excludes(self._rows["value"][self._present()]).any())

    def extent(self) -> Extent:
        present = self._present()
        if not len(times := self._rows["time"][present]):
            return Extent(0, 0)
        return Extent(int(self._named(present).sum()), len(times), float(times.min()), float(times.max()))

    def listed(self, until: float | None) -> RatingList:
        """A copy of the ratings up to that time, among only the ids that they name."""
        chosen = self._present()
        if until is not None:
            chosen &= self._rows["time"] <= until
        named = self._named(chosen)
        places = np.cumsum(named) - 1
        rater, rated, value, time = (self._rows[field][chosen] for field in KeyedRating._fields[1:])
        ids = cast(list[str], list(compress(self._ids, named.tolist())))
        return RatingList(ids, places[rater], places[rated], value, time)

    def _present(self) -> Mask:
        present: Mask = self._rows["rater"] != BLANK["rater"]
        return present

    def _named(self, chosen: Mask) -> Mask:
        named = np.zeros(len(self._ids), bool)
        for role in ("rater", "rated"):
            named[self._rows[role][chosen]] = True
        return named
