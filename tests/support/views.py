"""Small worlds for the schemes, written as ratings."""

from dataclasses import replace

import numpy as np

from peerd.trust.offline import RatingList, view_as, world_of
from peerd.trust.schemes import make_scheme


def world(ratings, scheme="gossiptrust", pretrust=None, damping=0.15):
    """From (rater, rated, value) or (rater, rated, value, time)."""
    peers = list(dict.fromkeys(peer for rating in ratings for peer in rating[:2]))
    rater, rated = (np.array([peers.index(rating[side]) for rating in ratings]) for side in (0, 1))
    value, *time = np.array([rating[2:] for rating in ratings], float).T
    return world_of(RatingList(peers, rater, rated, value, *time), make_scheme(scheme), pretrust, damping)


def view_with_trust(values):
    """Peers 0, 1, ... with the given global trust, as peer 0 sees them."""
    blank = world([(str(peer), str(peer), 1) for peer in range(len(values))])
    return view_as(replace(blank, trust=np.array([*values, 0, 0])), "0")


def by_name(view, values):
    return {peer: values[place] for peer, place in view.world.index.items()}
