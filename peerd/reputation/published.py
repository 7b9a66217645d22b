"""The rows and ratings that peers have signed, as the arrays that the audit and the schemes work on."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peerd.base.ids import tag_of
from peerd.network.records import RecordStore, StoredRecord
from peerd.protocol.checks import CHECKED, FILE_VERDICT, Checks, unpack_checks
from peerd.protocol.packed import RATING, ROW_ENTRY, Table, join_tables, unpack_table
from peerd.protocol.records import ROW
from peerd.reputation.roster import Roster
from peerd.trust.arrays import Floats, Indices, Mask, Tags, locate
from peerd.trust.evidence import DAY, Evidence, freshness
from peerd.trust.files import NO_FILES, FileVerdicts
from peerd.trust.invitations import shares_of_a_voice
from peerd.trust.pushsum.machine import Parameters, Result
from peerd.trust.solver import SignedRows, global_trust, pretrust_among
from peerd.trust.view import World

_AllChecks = Sequence[tuple[StoredRecord, Checks]]


class Published(NamedTuple):
    """All that a world is built from, at one moment. None of it changes, so a thread can read it."""

    roster: Roster  # every known member, and the peers that are remembered for other reasons
    live: Collection[str]
    ratings: Sequence[StoredRecord]
    checks: Sequence[StoredRecord]
    result: Result
    parameters: Parameters
    inviters: Mapping[str, str]
    pinned: Collection[str]
    now: float


class _Edges(NamedTuple):
    """The signed entries whose author and subject are both among the peers asked for, as parallel arrays."""

    rater: Indices
    rated: Indices
    entries: Table
    received: Floats  # when the entry's record reached us


def _edges(signed: Sequence[tuple[StoredRecord, Table]], entry: np.dtype[Any], peers: Tags) -> _Edges:
    entries, source = join_tables([table for _, table in signed], entry)
    authors, author_in, received = _origins([each for each, _ in signed], peers)
    rated, rated_in = locate(entries["tag"], peers)
    inside = author_in[source] & rated_in
    source = source[inside]
    return _Edges(authors[source], rated[inside], entries[inside], received[source])


def _origins(records: Sequence[StoredRecord], peers: Tags) -> tuple[Indices, Mask, Floats]:
    """For each record: its author's index among the peers, whether the author is one, and when it came."""
    authors = np.array([tag_of(each.record.peer) for each in records], np.uint64)
    return *locate(authors, peers), np.array([each.received for each in records])


def _tables(records: Iterable[StoredRecord], entry: np.dtype[Any], peers: Tags) -> _Edges:
    parse = partial(unpack_table, entry=entry)
    signed = [(each, table) for each in records if (table := each.read(parse)) is not None]
    return _edges(signed, entry, peers)


def _checked_counts(checks: _AllChecks, ratings: _Edges, peers: Tags) -> Floats:
    """For each of the ratings, how many of its good verdicts its author says were checked."""
    edges = _edges([(each, found.providers) for each, found in checks], CHECKED, peers)
    if not len(edges.rater):
        return np.zeros(len(ratings.rater))
    claimed, rated = ((each.rater * len(peers) + each.rated).astype(np.uint64) for each in (edges, ratings))
    order = np.argsort(claimed, kind="stable")
    places, found = locate(rated, claimed[order])
    counts: Floats = edges.entries["checked"][order[places]].astype(np.float64) * found
    return counts


def _file_verdicts(checks: _AllChecks, peers: Tags, now: float) -> FileVerdicts:
    entries, source = join_tables([found.files for _, found in checks], FILE_VERDICT)
    if not len(entries):
        return NO_FILES
    authors, author_in, received = _origins([each for each, _ in checks], peers)
    value = np.where(entries["good"], 1, -1) * freshness(entries["days"] * DAY + (now - received[source]))
    contents, inside = np.concatenate([found.contents for _, found in checks]), author_in[source]
    return FileVerdicts.of(authors[source][inside], contents[inside], entries["name"][inside], value[inside])


def exact_trust(records: RecordStore, members: Tags, parameters: Parameters) -> Floats:
    """What push-sum should have given: the exact solution for the rows that the members signed."""
    rater, rated, entries, _ = _tables(records.section(ROW), ROW_ENTRY, members)
    pretrust = pretrust_among(members, parameters.pretrusted)
    return global_trust(rater, rated, entries["value"], pretrust, parameters.damping, 1e-7)


def signed_rows(records: RecordStore, members: Tags, parameters: Parameters) -> SignedRows:
    rater, rated, entries, _ = _tables(records.section(ROW), ROW_ENTRY, members)
    return SignedRows(members, rater, rated, entries["value"], pretrust_among(members, parameters.pretrusted))


def build_world(published: Published) -> World:
    roster, alive, signed_ratings, signed_checks, result, parameters, inviters, _, now = published
    peers, tags, live = roster.peers, roster.tags, np.zeros(len(roster), bool)
    live[roster.places_of(alive)] = True
    rater, rated, entries, received = edges = _tables(signed_ratings, RATING, tags)
    checks = [(each, parsed) for each in signed_checks if (parsed := each.read(unpack_checks))]
    usable = rater != rated
    good, bad, fresh_good, fresh_bad = (
        entries[name][usable].astype(np.float64) for name in ("good", "bad", "fresh_good", "fresh_bad")
    )
    kept = freshness((entries["age"] + (now - received))[usable])
    # A rater's fresh counts cannot exceed its plain ones, by which its say is capped.
    fresh_good, fresh_bad = np.minimum(fresh_good, good) * kept, np.minimum(fresh_bad, bad) * kept
    unchecked = np.maximum(good - _checked_counts(checks, edges, tags)[usable], 0)
    ratings = Evidence(good, bad, fresh_good, fresh_bad, good - bad, unchecked)
    # A pre-trusted peer's verdicts hold while it is offline.
    heard, pretrust = (
        live | np.isin(tags, np.fromiter(parameters.pretrusted, np.uint64)),
        np.zeros(len(peers)),
    )
    pretrust[heard] = pretrust_among(tags[heard], parameters.pretrusted)
    # A peer that joined after the last aggregation gets the lowest global trust that anyone has.
    places, found = locate(tags, result.members)
    trust: Floats = np.where(found, result.trust[places], result.trust.min() * live)
    if not trust[live].any():
        trust = live.astype(np.float64)
    trust /= float(trust[live].sum())
    files = _file_verdicts(checks, tags, now)
    voices = np.ones(len(peers))
    if shares := {peer: share for peer, share in shares_of_a_voice(inviters).items() if peer in roster}:
        voices[roster.places_of(shares)] = list(shares.values())
    rater, rated = rater[usable], rated[usable]
    return World(peers, rater, rated, ratings, trust, live, pretrust, files, voices, roster)
