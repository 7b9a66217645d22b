"""Picking a provider: the user's pins and blocks first, then the scheme."""

from collections.abc import Sequence
from random import Random

from peerd.base.ids import short
from peerd.trust.scheme import Scheme
from peerd.trust.view import View


def objection(scheme: Scheme, view: View, peer: int) -> str | None:
    """Why this provider is not to be used without `--force`."""
    if peer in view.blocked:
        return f"you blocked it (undo: peerd trust {short(view.world.peers[peer])} --reset)"
    return None if peer in view.pinned else scheme.distrusts(view, peer)


def select(scheme: Scheme, view: View, candidates: Sequence[int], rng: Random) -> int:
    """One of the candidates. Those that are objected to come last, and pinned ones first."""
    acceptable = [peer for peer in candidates if objection(scheme, view, peer) is None]
    pinned = [peer for peer in acceptable if peer in view.pinned]
    return scheme.pick(view, pinned or acceptable or candidates, rng)
