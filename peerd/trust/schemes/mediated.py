"""`mediated`: the score from Shin and Rhee, "A New Reputation System for Reducing the Liars in P2P".

While the mediator is away, the default scheme decides from gossip.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from peerd.trust.arrays import Floats
from peerd.trust.files import TaggedFile
from peerd.trust.scheme import Objection, Offered, Scheme, SchemeSettings
from peerd.trust.schemes.robust import Robust
from peerd.trust.view import View


class Mediated(Scheme):
    def __init__(self, settings: SchemeSettings) -> None:
        super().__init__(settings)
        self._by_gossip = Robust(settings)

    def scores(self, view: View) -> Floats:
        if known := view.mediator_scores:
            return np.array([known.get(peer, 0.0) for peer in view.world.peers])
        return self._by_gossip.scores(view)

    def distrusts(self, view: View, peer: int) -> Objection | None:
        return None if view.mediator_scores else self._by_gossip.distrusts(view, peer)

    def distrusts_file(self, view: View, file: TaggedFile) -> Objection | None:
        return None if view.mediator_scores else self._by_gossip.distrusts_file(view, file)

    def pick_offer(self, view: View, offers: Sequence[Offered], rng: Random) -> int:
        if view.mediator_scores:
            return super().pick_offer(view, offers, rng)
        return self._by_gossip.pick_offer(view, offers, rng)

    def settles_for(self, view: View, offer: Offered, rivals: Sequence[Offered]) -> bool:
        return bool(view.mediator_scores) or self._by_gossip.settles_for(view, offer, rivals)

    def reasons(self, view: View, peer: int) -> list[str]:
        if not view.mediator_scores:
            return ["No mediator is answering, so `robust` decides.", *self._by_gossip.reasons(view, peer)]
        return [
            "The score is its trust at the mediator, plus that of its recommenders and less that of its "
            "non-recommenders as of your last search that found it. The highest is picked."
        ]
