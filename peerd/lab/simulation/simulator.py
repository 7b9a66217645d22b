"""The simulator: what each peer has experienced, what it tells the others, and whom it picks.

Every experiment on schemes is a workload for one `Simulator`. Peers and files are numbers.
"""

from collections.abc import Iterable, Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.evidence import HALF_LIFE, Evidence
from peerd.trust.files import ANY_NAME, NO_FILES, FileVerdicts, TaggedFile
from peerd.trust.offline import NONE, RatingList, world_of
from peerd.trust.scheme import Offered, Scheme, SchemeSettings
from peerd.trust.schemes import DEFAULT, SchemeKind, make_scheme
from peerd.trust.schemes.confidence import confidence_of
from peerd.trust.selector import objection, select, select_offer
from peerd.trust.solver import DAMPING, global_trust, pretrust_among
from peerd.trust.view import View, World

ORACLE = "oracle"  # picks at random; the experiment shows it only the best offers
ALONE = "alone"  # the default scheme without hearsay
MISHAP = 0.05  # how often a well-meaning peer serves a bad file
SECONDS_PER_REQUEST = 60.0  # by which verdicts age, in an experiment that has no clock of its own

_GOOD, _BAD, _FRESH_GOOD, _FRESH_BAD, _WORTH, _UNCHECKED = range(6)  # the fields of Evidence
_FILE_VERDICT = np.dtype([("rater", np.intp), ("content", np.uint64), ("value", float)])


class Claim(NamedTuple):
    """Checked verdicts that a peer publishes whatever it has seen: +3 is three good ones, −1 a bad one."""

    rater: int
    provider: int
    value: int
    file: int = NONE


class Simulator:
    def __init__(
        self,
        size: int,
        scheme: SchemeKind,
        seed: int,
        settings: SchemeSettings | None = None,
        pretrusted: Sequence[int] = (),
    ) -> None:
        kind = "random" if scheme == ORACLE else DEFAULT if scheme == ALONE else scheme
        self._schemes = [make_scheme(kind, settings) for _ in range(size)]
        self._has_hearsay = scheme != ALONE
        self._rng = Random(seed)
        self._names = [str(peer) for peer in range(size)]
        self._pretrusted = list(pretrusted)
        self._known_for = np.zeros(size)  # every peer that downloads has been there from the start
        # Tallies by rater, field and provider. A liar picks by what it knows, and publishes what it tells.
        self._known, self._told = np.zeros((size, 6, size)), np.zeros((size, 6, size))
        self._file_verdicts = np.zeros(0, _FILE_VERDICT)
        self._unpublished: list[tuple[int, int, float]] = []  # file verdicts
        self._requests = 0  # since the last publication
        self.set_claims([])
        self.publish()

    # Picking

    def view(self, peer: int) -> View:
        """Its own verdicts on providers as they are now, and all else as it was last published."""
        on_files = self._file_verdicts
        own_files = _sorted(on_files[on_files["rater"] == peer]) if len(on_files) else NO_FILES
        return View(self.world, peer, Evidence(*self._known[peer]), own_files=own_files)

    def pick(self, requester: int, providers: Sequence[int]) -> int:
        """One of the providers, even if the requester's scheme objects to all."""
        return select(self._schemes[requester], self.view(requester), providers, self._rng)

    def offered(self, provider: int, file: int) -> Offered:
        return Offered(provider, TaggedFile(file), float(self._known_for[provider]))

    def refuses(self, view: View, offer: Offered) -> bool:
        scheme = self._schemes[view.me]
        on_file = offer.file and scheme.distrusts_file(view, offer.file)
        return bool(on_file or objection(scheme, view, offer.provider))

    def pick_offer(self, view: View, offers: Sequence[Offered]) -> Offered:
        return offers[select_offer(self._schemes[view.me], view, offers, self._rng)]

    # Rating

    def rate(
        self,
        requester: int,
        provider: int,
        good: bool,
        *,
        lying: bool = False,
        checked: bool = True,
        file: int = NONE,
    ) -> None:
        """A peer that is `lying` publishes the opposite verdict on the provider."""
        self._requests += 1
        scheme, view = self._schemes[requester], self.view(requester)
        confidence = confidence_of(self.world, provider)
        for tallies, verdict in ((self._known, good), (self._told, good != lying)):
            tally = tallies[requester, :, provider]
            tally[_GOOD if verdict else _BAD] += 1
            tally[_FRESH_GOOD if verdict else _FRESH_BAD] += 1
            tally[_WORTH] += scheme.weigh(view, provider, verdict, confidence)
            if not checked:
                tally[_UNCHECKED] += 1
        scheme.note(view, provider, good)
        if checked and file != NONE:
            self._unpublished.append((requester, file, 1 if good else -1))

    def set_claims(self, claims: Iterable[Claim]) -> None:
        """They replace all earlier claims. A claim on a provider hides its rater's real verdicts on it."""
        rater, provider, value, file = np.array(list(claims), np.intp).reshape(-1, 4).T
        listed = RatingList(self._names, rater, provider, value.astype(float), file=file)
        self._claims = world_of(listed, self._schemes[0], None, DAMPING)

    def bad_verdicts(self, raters: slice) -> Floats:
        """How many of them each provider has had from these raters."""
        counts: Floats = self._known[raters, _BAD].sum(axis=0)
        return counts

    # Keys

    def add_keys(self, total: int, aged: bool) -> None:
        """Grow to `total` peers. The new ones serve and claim, but download nothing.

        Keys that are `aged` have been online, and idle, from the start.
        """
        if (added := total - len(self._names)) > 0:
            self._known_for = np.append(self._known_for, np.full(added, self._known_for.max() * aged))
            self._names += map(str, range(len(self._names), total))
            self._known, self._told = (
                np.pad(tallies, ((0, 0), (0, 0), (0, added))) for tallies in (self._known, self._told)
            )

    def renew(self, peer: int) -> None:
        """The peer comes back under a new key, and the verdicts on and by its old one are forgotten."""
        self._known[:, :, peer] = self._told[:, :, peer] = self._told[peer] = 0
        self._names[peer] += "'"
        self._known_for[peer] = 0

    # Publishing

    def publish(self, seconds: float | None = None) -> None:
        """Age all verdicts by the `seconds` since the last time, and let them reach everyone."""
        seconds = self._requests * SECONDS_PER_REQUEST if seconds is None else seconds
        kept = 2 ** (-seconds / HALF_LIFE)
        self._known_for += seconds
        self._file_verdicts = np.append(self._file_verdicts, np.array(self._unpublished, _FILE_VERDICT))
        self._file_verdicts["value"] *= kept
        for tallies in (self._known, self._told):
            tallies[:, _FRESH_GOOD : _FRESH_BAD + 1] *= kept
        self._requests, self._unpublished = 0, []
        self.world = self.world_under(self._schemes[0], with_trust=self._schemes[0].uses_trust)

    def world_under(self, scheme: Scheme, *, with_trust: bool = True) -> World:
        """What everyone has told or claims, with the global trust that this scheme's local values give."""
        size, claims = len(self._names), self._claims
        rater, rated = np.nonzero(self._told[:, _GOOD] + self._told[:, _BAD])
        columns = np.hstack((_columns(claims.ratings), self._told[rater, :, rated].T))
        rater, rated = np.append(claims.rater, rater), np.append(claims.rated, rated)
        first = np.unique(rater * size + rated, return_index=True)[1]  # so the claim, where there is one
        heard = first if self._has_hearsay else first[:0]
        rater, rated, ratings = rater[heard], rated[heard], Evidence(*columns[:, heard])
        everyone = np.arange(size, dtype=np.uint64)
        trust = pretrust = pretrust_among(everyone, self._pretrusted)
        if with_trust:
            trust = global_trust(rater, rated, scheme.local_values(ratings), pretrust, tolerance=1e-7)
        claimed = np.rec.fromarrays(
            (claims.files.rater, claims.files.content, claims.files.value), dtype=_FILE_VERDICT
        )
        files = _sorted(np.append(self._file_verdicts, claimed)) if self._has_hearsay else NO_FILES
        live = np.ones(size, bool)
        return World(list(self._names), rater, rated, ratings, trust, live, pretrust, files=files)


def _columns(ratings: Evidence) -> Floats:
    return np.stack(
        (ratings.good, ratings.bad, ratings.fresh_good, ratings.fresh_bad, ratings.worth, ratings.unchecked)
    )


def _sorted(verdicts: np.ndarray) -> FileVerdicts:
    names = np.full(len(verdicts), ANY_NAME, np.uint64)
    return FileVerdicts.of(verdicts["rater"], verdicts["content"], names, verdicts["value"])
