"""The rows and ratings that peers have signed, as the arrays that the audit and the schemes work on."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peerd.base.ids import tag_of
from peerd.network.directory import Directory
from peerd.network.records import RecordStore
from peerd.trust.arrays import Floats, Indices, Tags, locate
from peerd.trust.evidence import Evidence, freshness
from peerd.trust.pushsum import Parameters, Result
from peerd.trust.solver import Shares, global_trust, pretrust_among
from peerd.trust.view import World
from peerd.wire.packed import RATING, ROW_ENTRY, Table, join_tables, unpack_table
from peerd.wire.records import RATINGS, ROW


class _Edges(NamedTuple):
    """One for each entry whose author and subject are both among the peers asked for."""

    rater: Indices
    rated: Indices
    entries: Table
    received: Floats  # when the entry's record reached us


def _edges(records: RecordStore, section: str, entry: np.dtype[Any], peers: Tags) -> _Edges:
    parse = partial(unpack_table, entry=entry)
    signed = [(each, table) for each in records.section(section) if (table := each.read(parse)) is not None]
    entries, source = join_tables([table for _, table in signed], entry)
    authors, author_in = locate(np.array([tag_of(each.record.peer) for each, _ in signed], np.uint64), peers)
    rated, rated_in = locate(entries["tag"], peers)
    inside = author_in[source] & rated_in
    source, received = source[inside], np.array([each.received for each, _ in signed])
    return _Edges(authors[source], rated[inside], entries[inside], received[source])


def exact_trust(records: RecordStore, members: Tags, parameters: Parameters) -> Floats:
    """What push-sum should have given: the exact solution for the rows that the members signed."""
    rater, rated, entries, _ = _edges(records, ROW, ROW_ENTRY, members)
    pretrust = pretrust_among(members, parameters.pretrusted)
    return global_trust(rater, rated, entries["value"], pretrust, parameters.damping, 1e-7)


def signed_shares(records: RecordStore, members: Tags, parameters: Parameters) -> Shares:
    rater, rated, entries, _ = _edges(records, ROW, ROW_ENTRY, members)
    return Shares(members, rater, rated, entries["value"], pretrust_among(members, parameters.pretrusted))


def build_world(
    directory: Directory,
    result: Result,
    parameters: Parameters,
    also: Collection[str],
    mediator_scores: Mapping[str, float],
    now: float,
) -> World:
    """A world of every known member, and `also` of peers that are remembered for other reasons."""
    peers = sorted({directory.me, *directory.membership.members, *also}, key=tag_of)
    tags = np.array([tag_of(peer) for peer in peers], np.uint64)
    live = np.array([peer == directory.me or peer in directory.membership.live for peer in peers])
    rater, rated, entries, received = _edges(directory.records, RATINGS, RATING, tags)
    usable = rater != rated
    good, bad, fresh_good, fresh_bad = (
        entries[name][usable].astype(np.float64) for name in ("good", "bad", "fresh_good", "fresh_bad")
    )
    kept = freshness((entries["age"] + (now - received))[usable])
    # A rater's fresh counts cannot exceed its plain ones, by which its say is capped.
    ratings = Evidence(
        good, bad, np.minimum(fresh_good, good) * kept, np.minimum(fresh_bad, bad) * kept, good - bad
    )
    pretrust = np.zeros(len(peers))
    pretrust[live] = pretrust_among(tags[live], parameters.pretrusted)
    # A peer that came after the last aggregation is as low as the lowest.
    places, found = locate(tags, result.members)
    trust: Floats = np.where(found, result.trust[places], result.trust.min() * live)
    if not trust[live].any():
        trust = live.astype(np.float64)
    trust /= float(trust[live].sum())
    return World(peers, rater[usable], rated[usable], ratings, trust, live, pretrust, mediator_scores)
