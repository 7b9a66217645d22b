"""`random`: the baseline, which ignores reputation."""

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.scheme import Scheme
from peerd.trust.view import View


class Uniform(Scheme):
    uses_trust = False

    def scores(self, view: View) -> Floats:
        return np.ones(view.world.size)

    def reasons(self, view: View, peer: int) -> list[str]:
        return ["Every provider has the same score and the same chance."]
