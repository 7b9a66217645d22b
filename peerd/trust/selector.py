"""Picking an offer: the user's pins and blocks first, then the scheme."""

from collections.abc import Sequence
from random import Random

from peerd.base.ids import short
from peerd.trust.scheme import Objection, Offered, Scheme
from peerd.trust.view import View


def objection(scheme: Scheme, view: View, peer: int) -> Objection | None:
    """Why this provider is not to be used without `--force`."""
    if peer in view.blocked:
        return Objection(f"you blocked it (undo: peerd trust {short(view.world.peers[peer])} --reset)")
    return None if peer in view.pinned else scheme.distrusts(view, peer)


def select_offer(scheme: Scheme, view: View, offers: Sequence[Offered], rng: Random) -> int:
    """The index of the picked offer. Providers that are objected to come last, and pinned ones first."""
    places = range(len(offers))
    acceptable = [place for place in places if objection(scheme, view, offers[place].provider) is None]
    best = [place for place in acceptable if offers[place].provider in view.pinned] or acceptable or places
    return best[scheme.pick_offer(view, [offers[place] for place in best], rng)]


def select(scheme: Scheme, view: View, candidates: Sequence[int], rng: Random) -> int:
    """Picks one of the candidates when it is not known which files they offer."""
    return candidates[select_offer(scheme, view, list(map(Offered, candidates)), rng)]
