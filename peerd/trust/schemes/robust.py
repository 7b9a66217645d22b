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
from peerd.trust.robust.anchors import anchoring_in
from peerd.trust.robust.standing import Standings
from peerd.trust.robust.testimony import Testimony
from peerd.trust.scheme import Objection, Offered, Scheme
from peerd.trust.view import View

MARGIN = 0.2  # offers within this share of the best score are picked alike
# The share of picks that try an offer outside the margin, times the square of its score over the best.
# A stranger so wins about 1% of the picks from established providers.
EXPLORATION = 0.025
TENURE = 0.75  # a key is new if we have known it for less than this share of the longest tenure on offer
_GRACE = 60.0  # seconds by which gossip may bring one key later than another
_UNBACKED = 0.15  # what is left of the score of an offer that nothing backs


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


def _is_proven(score: float) -> bool:
    """Whether nothing can beat the score by the margin. That takes good verdicts that we believe."""
    return score >= 1 - MARGIN


def _checks_files(view: View) -> bool:
    return bool(view.own.fresh_checked.sum() > view.own.fresh_good.sum() / 2)


def _offer_scores(view: View, offers: Sequence[Offered]) -> list[float]:
    """No offer is better than the best one that backs its bytes, so an honest newcomer loses nothing.

    Old keys back an offer, since a new one may have shed its complaints. So do proven offers. But a provider
    can turn and a file cannot, so where a file is proven, we take no other unless we check what we fetch.
    """
    standings = view.derived(Standings)
    scores = [offer_score(standings, each) for each in offers]
    backs = [is_old or _is_proven(score) for is_old, score in zip(_established(offers), scores, strict=True)]
    proven = [each.file is not None and _is_proven(standings.of_file(each.file).score) for each in offers]
    # guard: a proven file comes first
    if any(proven) and not _checks_files(view):
        backs = proven
    backing: dict[int, float] = defaultdict(float)
    for offer, score in compress(zip(offers, scores, strict=True), backs):
        if offer.file:
            backing[offer.file.content] = max(backing[offer.file.content], score)
    for place, (offer, score) in enumerate(zip(offers, scores, strict=True)):
        # guard: a new key's offer needs backing
        if offer.file:
            scores[place] = min(score, max(backing[offer.file.content], _UNBACKED * score))
    return scores


def _hope(view: View, offer: Offered, score: float) -> float:
    """What an offer's chance of a trial goes by. Whoever checks files can afford to doubt a complaint."""
    standings = view.derived(Standings)
    # guard: one mishap is not for ever
    if _checks_files(view):
        lowered_to = min(standings.scores[offer.provider] / standings.stranger, 1)
        return float(score / lowered_to * standings.benefit_of_the_doubt[offer.provider])
    return score


def _draw_version(view: View, offers: Sequence[Offered], is_near_best: list[bool], rng: Random) -> list[int]:
    """The offers near the best of one version, which is drawn by how many offer it.

    As outsiders fade, the version's other providers count too, so that slander cannot thin its ranks.
    """
    versions = [each.file.content if each.file else ~place for place, each in enumerate(offers)]
    in_the_draw = set(compress(versions, is_near_best))
    others = 1 - view.derived(Standings).raters.outsider
    weights = [
        is_near or others * (each in in_the_draw)
        for each, is_near in zip(versions, is_near_best, strict=True)
    ]
    drawn = rng.choices(versions, weights)[0]
    return [place for place, each in enumerate(versions) if each == drawn and is_near_best[place]]


def _untried_checkers(view: View, offers: Sequence[Offered], places: list[int]) -> list[int]:
    """Whom a pre-trusted peer that checks files prefers, since its trust spreads only through such peers."""
    anchoring, testimony = anchoring_in(view.world, view.pinned), view.world.derived(Testimony)
    if not (anchoring and anchoring.shares[view.me] and _checks_files(view)):
        return []
    is_wanted = (testimony.checked > testimony.all_good / 2) & (view.own.fresh_checked == 0)
    return [place for place in places if is_wanted[offers[place].provider]]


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
        scores = _offer_scores(view, offers)
        best = max(scores)
        is_near_best = [score >= (1 - MARGIN) * best for score in scores]
        if (luck := rng.random()) < EXPLORATION and not all(is_near_best):
            left_out = [place for place, is_near in enumerate(is_near_best) if not is_near]
            chances = [(_hope(view, offers[place], scores[place]) / best) ** 2 for place in left_out]
            if luck < EXPLORATION * max(chances):
                return rng.choices(left_out, chances)[0]
        places = _draw_version(view, offers, is_near_best, rng)
        return rng.choice(_untried_checkers(view, offers, places) or places)

    def settles_for(self, view: View, offer: Offered, rivals: Sequence[Offered]) -> bool:
        # Whether a new key's bytes are an old one's too shows only when all have been asked.
        # guard: a new key's rivals are asked
        if not all(_established([offer, *rivals])):
            return False
        standings = view.derived(Standings)
        is_told = len(view.world.files.value) > 0
        if is_told and offer.file and standings.raters.vouched_praise.any() and not _checks_files(view):
            return _is_proven(standings.of_file(offer.file).score)  # or a rival's file may be
        if is_told:
            return offer_score(standings, offer) >= (1 - MARGIN) * standings.most_by_hearsay
        return offer.file is None or standings.of_file(offer.file).score >= standings.stranger
