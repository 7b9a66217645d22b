"""Turns the records that a peer holds into the arrays that its scheme looks at."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from peerd.base.ids import tag_of
from peerd.network.directory import Directory
from peerd.reputation.aggregator import Aggregator
from peerd.trust.arrays import Floats, Mask, Tags, locate
from peerd.trust.evidence import Evidence, freshness
from peerd.trust.solver import pretrust_among
from peerd.trust.view import World
from peerd.wire.packed import RATING, join_tables, unpack_table
from peerd.wire.records import RATINGS

_read_ratings = partial(unpack_table, entry=RATING)


def build_world(
    directory: Directory,
    aggregator: Aggregator,
    also: Collection[str],
    mediator_scores: Mapping[str, float],
    now: float,
) -> World:
    """A world of every known member, and `also` of peers that are remembered for other reasons."""
    peers = sorted({directory.me, *directory.membership.members, *also}, key=tag_of)
    tags = np.array([tag_of(peer) for peer in peers], np.uint64)
    live = np.array([peer == directory.me or peer in directory.membership.live for peer in peers])
    published = [
        (place, table, now - held.received)
        for place, peer in enumerate(peers)
        if (held := directory.records.get(peer, RATINGS)) and (table := held.read(_read_ratings)) is not None
    ]
    entries, source = join_tables([table for _, table, _ in published], RATING)
    rater = np.array([place for place, _, _ in published], np.intp)[source]
    age = entries["age"] + np.array([held_for for _, _, held_for in published])[source]
    rated, known = locate(entries["tag"], tags)
    usable = known & (rater != rated)
    good, bad, fresh_good, fresh_bad = (
        entries[name][usable].astype(np.float64) for name in ("good", "bad", "fresh_good", "fresh_bad")
    )
    kept = freshness(age[usable])
    # A rater's fresh counts cannot exceed its plain ones, by which its say is capped.
    ratings = Evidence(
        good, bad, np.minimum(fresh_good, good) * kept, np.minimum(fresh_bad, bad) * kept, good - bad
    )
    pretrust = np.zeros(len(peers))
    pretrust[live] = pretrust_among(tags[live], aggregator.machine.parameters.pretrusted)
    trust = _trust_for_schemes(aggregator, tags, live)
    return World(peers, rater[usable], rated[usable], ratings, trust, live, pretrust, mediator_scores)


def _trust_for_schemes(aggregator: Aggregator, tags: Tags, live: Mask) -> Floats:
    """A peer that came after the last aggregation is as low as the lowest."""
    values = aggregator.trusted
    places, found = locate(tags, aggregator.result.members)
    trust: Floats = np.where(found, values[places], values.min() * live)
    if not trust[live].any():
        trust = live.astype(np.float64)
    return trust / float(trust[live].sum())
