"""What the anchors say of each rater. A viewer's anchors are the pre-trusted peers, and those that it pinned.

Trust flows from them as in EigenTrust, but along checked verdicts only. Global trust will not do: it also
follows downloads that no one looked at, and so reaches polluters, who keep it among themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerd.trust.arrays import Floats, totals
from peerd.trust.robust.testimony import Testimony, stances_of
from peerd.trust.solver import DAMPING, fixed_point
from peerd.trust.view import World

# A rater is fully within reach with this share of the usual trust. Most of the trust stays one hop from the
# anchors, since few peers check files and so pass it on.
_ENOUGH_TRUST = 0.1


@dataclass(frozen=True)
class Anchoring:
    """Every array has one entry for each rater."""

    shares: Floats  # each anchor's say, which is 1 for all together
    reach: Floats
    vouched: Floats  # reach, as far as the rater checks files itself
    consistency: Floats


class _Anchorings:
    """The same for all viewers with the same pins."""

    def __init__(self, world: World) -> None:
        self._pretrusted = _singled_out(world)
        self._last: dict[bool, tuple[list[int], Anchoring | None]] = {}  # with pins, and without

    def given(self, world: World, pinned: Sequence[int]) -> Anchoring | None:
        pins = sorted(pinned)
        if (last := self._last.get(bool(pins))) is None or last[0] != pins:
            say = self._pretrusted.copy()
            say[pins] = 1
            last = self._last[bool(pins)] = pins, _anchoring(world, say / say.sum()) if say.any() else None
        return last[1]


def anchoring_in(world: World, pinned: Sequence[int] = ()) -> Anchoring | None:
    """None if there are no anchors."""
    return world.derived(_Anchorings).given(world, pinned)


def _singled_out(world: World) -> Floats:
    """The pre-trust, with 1 for the most. If over a quarter of the raters have it, it sets no one apart."""
    say: Floats = world.pretrust / world.pretrust.max()
    others = (1 - say[world.derived(Testimony).raters]).sum()
    # guard: pre-trust for all anchors no one
    if others <= 3 * (say.sum() - 1):
        return np.zeros(world.size)
    return say


def _anchoring(world: World, shares: Floats) -> Anchoring:
    testimony, ratings = world.derived(Testimony), world.ratings
    # The anchors count as one witness, to whose verdicts each adds by its share.
    theirs = np.flatnonzero(shares[world.rater])
    checked, bad = (
        totals(world.rated[theirs], each[theirs] * shares[world.rater[theirs]], world.size)
        for each in (ratings.fresh_checked, ratings.fresh_bad)
    )
    # Their praise of a provider contradicts no complaint: it may have turned, or serve only them well.
    # guard: an anchor's praise silences no witness
    stances = np.minimum(stances_of(checked, bad), 0)
    consistency = testimony.consistency(stances, world.files.pooled(shares))
    # guard: no trust through a contradicted rater
    steps = np.multiply(testimony.checked_steps, consistency[world.rater])
    trust = fixed_point(world.matrix(steps), shares, DAMPING, tolerance=1e-4)
    is_anchor = shares / shares.max()
    reach = np.maximum(_saturated(trust * (1 - is_anchor)), is_anchor)
    # All their trust follows their checked verdicts, so it is discounted where those are few of the whole.
    reach *= consistency * (shares @ testimony.checked / (shares @ testimony.all_good + 1))
    # A rater may well serve good files and never look at any. Its praise then vouches for nothing.
    return Anchoring(shares, reach, reach * testimony.checked / (testimony.all_good + 1), consistency)


def _saturated(trust: Floats) -> Floats:
    """From 0 to 1. The usual trust is a mean weighted by trust itself, so that idle keys do not lower it."""
    if not (total := trust.sum()):
        return trust
    held = trust[trust > 0]
    usual: float = np.exp(held @ np.log(held) / total)
    return np.minimum(trust / (_ENOUGH_TRUST * usual), 1)
