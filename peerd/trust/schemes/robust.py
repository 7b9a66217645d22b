"""`robust`, the default: believe raters as far as they have earned it, then share the load among
all offers that are about as good as the best."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from random import Random

from peerd.trust.arrays import Floats, ratio
from peerd.trust.evidence import HALF_LIFE, Evidence
from peerd.trust.files import TaggedFile
from peerd.trust.robust import explanations
from peerd.trust.robust.standing import Standings
from peerd.trust.scheme import Objection, Offered, Scheme
from peerd.trust.view import View

MARGIN = 0.2  # offers within this share of the best score are picked alike
# The share of picks that try an offer outside the margin, times the square of its score over the best.
# A stranger so wins about 1% of the picks from established providers.
EXPLORATION = 0.025
TENURE = 0.75  # a key is new if we have known it for less than this share of the longest tenure on offer
_UNBACKED = 0.15  # what is left of a new key's score if no old key offers the same bytes
_GRACE = 60.0  # seconds by which gossip may bring one key later than another


def offer_score(standings: Standings, offer: Offered) -> float:
    """The provider or the file can vouch for an offer, and either can spoil it."""
    provider, stranger = float(standings.scores[offer.provider]), standings.stranger
    file = standings.of_file(offer.file).score if offer.file else stranger
    return max(provider, file, stranger) * min(provider / stranger, 1) * min(file / stranger, 1)


def _established(offers: Sequence[Offered]) -> list[bool]:
    """For each offer, whether its key is not new. Time counts as evidence ages, so old keys are all alike."""
    longest = max(each.known_for for each in offers)
    enough = TENURE * (1 - 2 ** (-longest / HALF_LIFE))
    return [1 - 2 ** (-(each.known_for + _GRACE) / HALF_LIFE) >= enough for each in offers]


def _offer_scores(standings: Standings, offers: Sequence[Offered]) -> list[float]:
    """A new key has shed its complaints, so its offer is no better than an old key's offer of those bytes.

    An honest newcomer so loses nothing. Bytes that no old key offers come after all but the bad ones.
    """
    scores, is_established = [offer_score(standings, each) for each in offers], _established(offers)
    backing: dict[int, float] = defaultdict(float)
    for offer, score in compress(zip(offers, scores, strict=True), is_established):
        if offer.file:
            backing[offer.file.content] = max(backing[offer.file.content], score)
    for place, (offer, score) in enumerate(zip(offers, scores, strict=True)):
        # guard: a new key's offer needs backing
        if offer.file and score < 1 - MARGIN:  # only good verdicts that we believe give a higher score
            scores[place] = min(score, max(backing[offer.file.content], _UNBACKED * score))
    return scores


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
        scores = _offer_scores(standings, offers)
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

    def settles_for(self, view: View, offer: Offered, rivals: Sequence[Offered]) -> bool:
        # Whether a new key's bytes are an old one's too shows only when all have been asked.
        # guard: a new key's rivals are asked
        if not all(_established([offer, *rivals])):
            return False
        standings = view.derived(Standings)
        if len(view.world.files.value):
            return offer_score(standings, offer) >= (1 - MARGIN) * standings.most_by_hearsay
        return offer.file is None or standings.of_file(offer.file).score >= standings.stranger
