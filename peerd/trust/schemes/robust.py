"""`robust`, the default: believe raters as far as they have earned it, then share the load among
all providers that may be about as good as the best."""

from collections.abc import Sequence
from random import Random

import numpy as np

from peerd.base.ids import short
from peerd.base.text import counted
from peerd.trust import credibility
from peerd.trust.arrays import Floats, ratio
from peerd.trust.credibility import Assessment, score_of
from peerd.trust.evidence import DAY, HALF_LIFE, Evidence
from peerd.trust.scheme import Scheme
from peerd.trust.view import View

MARGIN = 0.18
DOUBT = 15.0  # imagined good verdicts, for a provider that has earned at least one real one
EXPLORATION = 0.01  # of picks; all that a stream of new keys can win from an established network
LITTLE_KNOWN = 8.0
SEVERAL = 2.5  # three bad verdicts, even after some weeks of ageing

_BELIEVED = 0.05
_NAMED = 5


class Robust(Scheme):
    uses_trust = False
    _last: tuple[View, Assessment] | None = None

    def local_values(self, evidence: Evidence) -> Floats:
        """The aged mean of ±1."""
        return ratio(evidence.fresh_good - evidence.fresh_bad, evidence.fresh_good + evidence.fresh_bad)

    def scores(self, view: View) -> Floats:
        return self._assessed(view).score

    def distrusts(self, view: View, peer: int) -> str | None:
        found = self._assessed(view)
        if found.complaints[peer] < SEVERAL or found.bad[peer] <= found.good[peer]:
            return None
        return (
            f"about {counted(found.complaints[peer], 'believed bad verdict')} outweigh its good ones "
            f"(score {found.score[peer]:.2f})"
        )

    def pick(self, view: View, candidates: Sequence[int], rng: Random) -> int:
        found = self._assessed(view)
        good, bad, score = (each.take(candidates) for each in (found.good, found.bad, found.score))
        hope = score_of(good + DOUBT * (np.minimum(good, 1) * score) ** 2, bad)
        eligible = hope >= score.max() - MARGIN
        if rng.random() < EXPLORATION and not eligible.all():
            newcomers = ~eligible & (good + bad < LITTLE_KNOWN)
            eligible = newcomers & (hope >= hope[newcomers].max() - 1e-9) if newcomers.any() else ~eligible
        return rng.choice(
            [peer for peer, chosen in zip(candidates, eligible.tolist(), strict=True) if chosen]
        )

    def reasons(self, view: View, peer: int) -> list[str]:
        found, world = self._assessed(view), view.world
        theirs = view.ratings_of(peer)
        theirs = theirs[np.argsort(-found.weight[world.rater[theirs]], kind="stable")]
        believed = found.weight[world.rater[theirs]] >= _BELIEVED
        lines = [
            f"The score {found.score[peer]:.2f} comes from {found.good[peer]:.1f} "
            f"good and {found.bad[peer]:.1f} bad "
            f"in weighted evidence. Bad counts double, your own verdicts {credibility.OWN_WEIGHT:g}-fold, "
            f"and all halves in {HALF_LIFE / DAY:g} days."
        ]
        for heading, ratings in (("Counted", theirs[believed]), ("Discounted", theirs[~believed])):
            lines += [f"{heading}: {self._rating_text(view, int(rating))}" for rating in ratings[:_NAMED]]
            if len(rest := ratings[_NAMED:]):
                good, bad = world.ratings.good[rest].sum(), world.ratings.bad[rest].sum()
                lines.append(
                    f"{heading}: {counted(len(rest), 'more rater')} with {good:.0f} good and {bad:.0f} bad."
                )
        if not len(theirs):
            lines.append("No one else has rated it.")
        return lines

    def _rating_text(self, view: View, rating: int) -> str:
        found, world = self._assessed(view), view.world
        rater = int(world.rater[rating])
        text = (
            f"{short(world.peers[rater])} says {world.ratings.good[rating]:.0f} good and "
            f"{world.ratings.bad[rating]:.0f} bad, with weight {found.weight[rater]:.2f}"
        )
        if rater in view.blocked or rater in view.pinned:
            return f"{text}: you {'blocked' if rater in view.blocked else 'pinned'} it."
        factor, cause = min(
            (found.reach[rater], "few good ratings lead from you to it"),
            (found.agreement[rater], "its verdicts are not borne out by yours or by those you believe"),
            (found.candour[rater], "providers that it praised have served bad files"),
            (found.score[rater], "it has little or poor standing as a provider"),
        )
        return f"{text}." if factor > 0.75 else f"{text}: {cause} ({factor:.2f})."

    def _assessed(self, view: View) -> Assessment:
        if self._last is None or self._last[0] is not view:
            self._last = view, credibility.assess(view)
        return self._last[1]
