"""The echo test, which tells a forger from a peer that passes forged mass on.

A partner that showed us the half `first` and was `given` ours now holds their sum, forged or not, so
the next half that it shows is half of that. A forger shows something other than what it holds.

Another peer may have come between the two. But that changes both x and w, and out of proportion,
so it makes the test void and not false. That holds only while no other peer has the very same
numbers, so `given` must be unlike `first`.
"""

from typing import Literal

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.pushsum.mass import Mass

Echo = Literal["true", "false", "void"]

_SAME = 1e-11  # a relative distance (L1) below this is no difference; rounding is far below it
_OTHER = 1e-6  # and one above this is surely a difference
_SLIGHT = 1e-3  # a change in a part that is this small beside the whole could pass for rounding


def judge_echo(first: Mass, given: Mass, second: Mass) -> Echo:
    held = first.plus(given, given.subjects)
    if held.subjects.tobytes() != second.subjects.tobytes():
        return "void"
    before, ours = first.over(held.subjects), given.over(held.subjects)
    (least, kept), (most, _) = sorted((_distance(held.values[k], 2 * second.values[k]), k) for k in (0, 1))
    if most < _SAME:
        return "true"
    if least < _SAME:  # one of x and w is kept exactly, and the other is not
        # guard: an echo of a common w
        if _distance(before[kept], ours[kept]) <= _OTHER:
            return "void"
        telling = before[kept].sum() > _SLIGHT * ours[kept].sum()
        return "false" if telling and most > _OTHER else "void"
    # A forger that scales whole halves shows ours scaled too.
    gained = 2 * second.values - before
    if _SLIGHT * before.sum() < gained.sum() < before.sum() / _SLIGHT and ours.any():
        shape = ours / ours.sum()
        if (
            _distance(gained / gained.sum(), shape) < _SAME
            and _distance(before / before.sum(), shape) > _OTHER
        ):
            return "false" if _distance(gained, ours) > _OTHER else "void"
    return "void"


def _distance(first: Floats, second: Floats) -> float:
    size = float(np.abs(first).sum() + np.abs(second).sum())
    return float(np.abs(first - second).sum()) / size if size else 0.0
