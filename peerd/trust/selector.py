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
    """The index of the picked offer. Pinned providers come first. Leave out the offers that are refused."""
    places = range(len(offers))
    best = [place for place in places if offers[place].provider in view.pinned] or places
    return best[scheme.pick_offer(view, [offers[place] for place in best], rng)]


def select(scheme: Scheme, view: View, candidates: Sequence[int], rng: Random) -> int:
    """Picks one of the candidates, whose files are not known. Those that are objected to come last."""
    acceptable = [peer for peer in candidates if objection(scheme, view, peer) is None] or candidates
    return acceptable[select_offer(scheme, view, list(map(Offered, acceptable)), rng)]
