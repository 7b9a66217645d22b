"""`robust`, the default: believe raters as far as they have earned it, then share the load among
all offers that are about as good as the best."""

from collections.abc import Sequence
from random import Random

from peerd.trust.arrays import Floats, ratio
from peerd.trust.evidence import Evidence
from peerd.trust.files import TaggedFile
from peerd.trust.robust import explanations
from peerd.trust.robust.standing import Standings
from peerd.trust.scheme import Objection, Offered, Scheme
from peerd.trust.view import View

MARGIN = 0.2  # offers within this share of the best score are picked alike
# The share of picks that try an offer outside the margin, times the square of its score over the best.
# A stranger so wins about 1% of the picks from established providers.
EXPLORATION = 0.025


def offer_score(standings: Standings, offer: Offered) -> float:
    """The provider or the file can vouch for an offer, and either can spoil it."""
    provider, stranger = float(standings.scores[offer.provider]), standings.stranger
    file = standings.of_file(offer.file).score if offer.file else stranger
    return max(provider, file, stranger) * min(provider / stranger, 1) * min(file / stranger, 1)


class Robust(Scheme):
    uses_trust = False

    def local_values(self, evidence: Evidence) -> Floats:
        """The aged mean of ±1."""
        return ratio(evidence.fresh_good - evidence.fresh_bad, evidence.fresh_good + evidence.fresh_bad)

    def scores(self, view: View) -> Floats:
        return view.derived(Standings).scores

    def reasons(self, view: View, peer: int) -> list[str]:
        return explanations.provider_reasons(view, peer)

    def distrusts(self, view: View, peer: int) -> Objection | None:
        return explanations.provider_objection(view, peer)

    def distrusts_file(self, view: View, file: TaggedFile) -> Objection | None:
        return explanations.file_objection(view, file)

    def pick_offer(self, view: View, offers: Sequence[Offered], rng: Random) -> int:
        standings = view.derived(Standings)
        scores = [offer_score(standings, each) for each in offers]
        best = max(scores)
        enough = (1 - MARGIN) * best
        left_out = [place for place, score in enumerate(scores) if score < enough]
        if (luck := rng.random()) < EXPLORATION and left_out:
            # A peer whose first file was a mishap looks like a polluter, but one with fewer complaints.
            hopes = {place: scores[place] - standings.unexcused[offers[place].provider] for place in left_out}
            tried = max(left_out, key=lambda place: hopes[place] + rng.expovariate(20))
            if luck < EXPLORATION * (scores[tried] / best) ** 2:
                return tried
        return rng.choice([place for place, score in enumerate(scores) if score >= enough])

    def settles_for(self, view: View, offer: Offered) -> bool:
        standings = view.derived(Standings)
        if len(view.world.files.value):
            return offer_score(standings, offer) >= (1 - MARGIN) * standings.most_by_hearsay
        return offer.file is None or standings.of_file(offer.file).score >= standings.stranger
