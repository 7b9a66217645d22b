"""Trust from ratings of your own, by the daemon's schemes and without a daemon.

>>> from random import Random
>>> ratings = Ratings([Rating("alice", "bob", +3), Rating("bob", "carol", -3)])
>>> view = ratings.seen_by("alice")
>>> round(view.score("bob"), 2), round(view.score("carol"), 2)
(0.95, 0.11)
>>> view.pick({"bob": None, "carol": None}, Random(1))
'bob'

What `__all__` names is public, and stays compatible. Bad input raises `ValueError`.
"""

import math
import weakref
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import count
from numbers import Real
from random import Random
from typing import Any, NamedTuple

import numpy as np

from peerd.tables.scale import Scale
from peerd.trust import selector
from peerd.trust.arrays import Floats
from peerd.trust.files import TaggedFile
from peerd.trust.offline import LARGEST, NONE, RatingList, joined, view_as, world_of
from peerd.trust.robust.standing import Standings
from peerd.trust.scheme import Offered, Scheme
from peerd.trust.schemes import DEFAULT, SCHEMES, make_scheme
from peerd.trust.solver import DAMPING
from peerd.trust.view import View, World

__all__ = ["PeerView", "Rating", "Ratings"]


class Rating(NamedTuple):
    """What one peer says of a provider, of a file, or of a file from a provider."""

    rater: str
    provider: str | None
    """None rates the file alone."""
    value: float
    """+3 is three good verdicts, and −1 is one bad one. One file counts once for a provider."""
    time: float | None = None
    """Unix seconds. Ages count back from the newest rating, and one without a time is as new as that."""
    file: Hashable | None = None
    """Whatever tells files apart, such as a hash."""
    checked: bool = True
    """False if no scanner or person looked. It then counts little, and not for the file."""


class Ratings:
    """A set of ratings, which can grow."""

    def __init__(
        self,
        rows: Iterable[Rating] | RatingList,  # a RatingList is internal: the columns read from a file
        scheme: str | type[Scheme] = DEFAULT,
        pretrust: Mapping[str, float] | None = None,
        damping: float = DAMPING,
        scale: tuple[float, float] | None = None,
    ) -> None:
        """`pretrust` weighs peers, by default all alike. `damping` is its share in global trust.

        With a `scale`, such as (1, 5) for stars, the lowest value counts as −1 and the highest as +1.
        """
        if not (issubclass(scheme, Scheme) if isinstance(scheme, type) else scheme in SCHEMES):
            raise ValueError(f"unknown scheme {scheme!r}; choose from {', '.join(SCHEMES)}")
        if not _is_within(damping, 0, 1):
            raise ValueError(f"damping is a number from 0 to 1, not {damping!r}")
        for peer, weight in (pretrust or {}).items():
            if not _is_name(peer) or not _is_within(weight, 0, LARGEST):
                raise ValueError(f"pretrust maps peers to weights from 0 up, not {peer!r} to {weight!r}")
        if pretrust and not any(pretrust.values()):
            raise ValueError("pretrust gives no peer any weight")
        self._scheme, self._pretrust, self._damping = scheme, dict(pretrust or {}), damping
        self._scale = None if scale is None else _checked_scale(scale)
        self._files: dict[Hashable, int] = {}
        if isinstance(rows, RatingList):  # it may be large, and is never added to, so it is not kept
            self.world = self._world_of(rows)
        else:
            self._lists = [self._listed(rows)]

    def add(self, rows: Iterable[Rating]) -> None:
        """Add all of these ratings, or none if one is bad. Views that were made earlier stay as they are.

        Adding is cheap. The next question computes all anew.
        """
        self._lists.append(self._listed(rows))
        vars(self).pop("world", None)

    @cached_property
    def world(self) -> World:
        """Internal: the ratings as the schemes see them."""
        self._lists = [joined(self._lists)]
        return self._world_of(self._lists[0])

    def _world_of(self, listed: RatingList) -> World:
        if self._scale:
            listed = replace(listed, value=self._scale.verdicts(listed.value))
        return world_of(listed, make_scheme(self._scheme), self._pretrust, self._damping)

    def global_trust(self) -> dict[str, float]:
        """The fixed point that push-sum approaches, from the scheme's local values. It sums to 1."""
        return dict(zip(self.world.index, self.world.trust.tolist(), strict=False))

    def seen_by(
        self,
        peer: str,
        pinned: Iterable[str] = (),
        blocked: Iterable[str] = (),
        known_for: Mapping[str, float] | None = None,
    ) -> "PeerView":
        """As this peer sees things. One that no rating names is a newcomer.

        `known_for` says for how many seconds it has known each key. A key that is left out is new to it.
        """
        if isinstance(pinned, str) or isinstance(blocked, str):
            raise ValueError("pinned and blocked are collections of peers, not one peer")
        return PeerView(self, peer, frozenset(pinned), frozenset(blocked), _checked_tenure(known_for))

    def scores(self, pairs: Iterable[tuple[str, str]]) -> list[float]:
        """For each viewer and provider, `seen_by(viewer).score(provider)`, making each view once."""
        world, asked = self.world, list(pairs)
        viewers = np.array([world.index.get(viewer, world.size - 2) for viewer, _ in asked], np.intp)
        providers = np.array([world.index.get(provider, world.size - 1) for _, provider in asked], np.intp)
        scheme, scores = make_scheme(self._scheme), np.empty(len(asked))
        order = np.argsort(viewers, kind="stable")
        for theirs in np.split(order, np.flatnonzero(np.diff(viewers[order])) + 1) if asked else ():
            view = view_as(world, world.peers[viewers[theirs[0]]])
            scores[theirs] = scheme.scores(view)[providers[theirs]]
        return list(scores.tolist())

    def _listed(self, rows: Iterable[Rating]) -> RatingList:
        ratings = [row if isinstance(row, Rating) else Rating(*row) for row in rows]
        raters, providers, values, times, files, checked = zip(*ratings, strict=True) if ratings else [()] * 6
        peers: dict[Any, int] = defaultdict(count().__next__, {None: NONE})
        numbered: dict[Hashable, int] = defaultdict(count().__next__, {None: NONE})
        rater, rated, file = (
            np.fromiter(map(index.__getitem__, column), np.intp, len(ratings))
            for index, column in ((peers, raters), (peers, providers), (numbered, files))
        )
        del peers[None], numbered[None]
        value, time = _numbers(values), _numbers(times)
        untimed = np.fromiter((each is None for each in times), bool, len(times))
        nameless = [not _is_name(peer) for peer in peers]  # NONE is -1, and so picks the entry added below
        off_scale = self._scale.excludes(value) if self._scale else np.zeros(len(value), bool)
        for wrong, cause in (
            (np.array([*nameless, True])[rater], "its rater is not a string with a name in it"),
            (np.array([*nameless, False])[rated], "its provider is not a string with a name in it"),
            ((rated == NONE) & (file == NONE), "it has neither a provider nor a file"),
            (~(np.abs(value) < LARGEST), "its value is not a finite number"),
            (off_scale, f"its value is outside the scale {self._scale}"),
            (~(np.abs(time) < LARGEST) & ~untimed, "its time is not a number of Unix seconds"),
        ):
            if wrong.any():
                raise ValueError(f"rating {(place := int(wrong.argmax()))}, {ratings[place]}: {cause}")
        numbers = [self._files.setdefault(each, len(self._files)) for each in numbered]
        files_given = np.array([*numbers, NONE])[file] if numbered else None
        return RatingList(list(peers), rater, rated, value, time, files_given, np.array(checked, bool))


class PeerView:
    """One peer's opinions. Get it from `Ratings.seen_by`."""

    def __init__(
        self,
        ratings: Ratings,
        peer: str,
        pinned: frozenset[str],
        blocked: frozenset[str],
        known_for: Mapping[str, float],
    ) -> None:
        world = ratings.world
        self._known_for = known_for
        self._files = ratings._files
        self._pinned, self._blocked = pinned - blocked, blocked
        self._scheme = make_scheme(ratings._scheme)
        self.view: View = replace(
            view_as(world, peer),
            pinned=[world.index[each] for each in self._pinned if each in world.index],
            blocked=[world.index[each] for each in blocked if each in world.index],
        )
        self.all_scores = self._scheme.scores(self.view)  # internal, as `view` is: for each place in it
        # A view and what is derived from it refer to each other, and would wait for the garbage collector.
        weakref.finalize(self, self.view.forget)

    def score(self, peer: str) -> float:
        """Higher is better. Under `robust` it is between 0 and 1, and a stranger has 0.53."""
        return float(self.all_scores[self._place(peer)])

    def file_score(self, file: Hashable) -> float:
        """Between 0 and 1, and 0.53 for a file that no one has checked. It is `robust`'s under any scheme."""
        return self.view.derived(Standings).of_file(self._file(file)).score

    def reasons(self, peer: str) -> list[str]:
        """How the score came about, in sentences. Their wording may change."""
        return self._scheme.reasons(self.view, self._place(peer))

    def objection(self, peer: str, file: Hashable | None = None) -> str | None:
        """Why the provider, or this file from it, would be refused; or None."""
        if peer in self._blocked:
            return "you blocked it"
        found = selector.objection(self._scheme, self.view, self._place(peer))
        if not found and file is not None:
            found = self._scheme.distrusts_file(self.view, self._file(file))
        return found.text if found else None

    def pick(self, offers: Mapping[str, Hashable | None], rng: Random) -> str | None:
        """A provider, from those that map to the files that they offer. None if every offer is refused."""
        acceptable = [peer for peer, file in offers.items() if self.objection(peer, file) is None]
        # Pins are matched by name here, since all peers that no rating names share one place in the view.
        names = [peer for peer in acceptable if peer in self._pinned] or acceptable
        if not names:
            return None
        # Files that no rating names get numbers of their own, so that they are not taken for one file.
        spare: dict[Hashable, int] = defaultdict(count(len(self._files)).__next__)
        offered = [
            Offered(
                self._place(peer),
                None if (file := offers[peer]) is None else TaggedFile(self._files.get(file, spare[file])),
                float(self._known_for.get(peer, 0)),
            )
            for peer in names
        ]
        return names[self._scheme.pick_offer(self.view, offered, rng)]

    def _place(self, peer: str) -> int:
        world = self.view.world
        return world.index.get(peer, world.size - 1)

    def _file(self, file: Hashable) -> TaggedFile:
        return TaggedFile(self._files.get(file, len(self._files)))


def _checked_scale(scale: Any) -> Scale:
    is_pair = isinstance(scale, tuple | list) and len(scale) == 2
    if not (is_pair and all(_is_within(end, -LARGEST, LARGEST) for end in scale) and scale[0] < scale[1]):
        raise ValueError(f"scale is the lowest value and the highest, such as (1, 5), not {scale!r}")
    return Scale(*map(float, scale))


def _checked_tenure(known_for: Any) -> Mapping[str, float]:
    if known_for is None:
        return {}
    if not isinstance(known_for, Mapping):
        raise ValueError(f"known_for maps peers to seconds, and is not {known_for!r}")
    seconds = np.array(list(known_for.values()))
    if seconds.dtype.kind not in "iuf" or not (seconds >= 0).all():
        for peer, value in known_for.items():
            if not _is_within(value, 0, math.inf):
                raise ValueError(f"known_for maps peers to seconds from 0 up, not {peer!r} to {value!r}")
    return known_for


def _is_name(peer: object) -> bool:
    return isinstance(peer, str) and peer != ""


def _is_within(number: object, low: float, high: float) -> bool:
    return isinstance(number, Real) and low <= float(number) <= high


def _numbers(column: Iterable[Any]) -> Floats:
    """NaN for what is no number."""
    return np.array([each if hasattr(each, "__float__") else math.nan for each in column], float)
