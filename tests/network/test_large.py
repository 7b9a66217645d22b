"""A daemon among 300 peers, which is enough for groups, sketches and the exact solution."""

import numpy as np
import pytest

from peerd.base.ids import tag_of
from peerd.network.gossip import Gossip
from peerd.protocol.messages import Leads
from peerd.protocol.packed import ROW_ENTRY
from peerd.protocol.records import INDEXED, RATINGS, ROW, SUMMARY
from peerd.protocol.spans import WHOLE
from tests.support.crowd import Crowd
from tests.support.nodes import sha256
from tests.support.waiting import eventually

RARE = "the one copy of quixotic zephyrs.ogg"


@pytest.fixture
async def crowd(net):
    return await net.stack.enter_async_context(Crowd(300, files=5, ratings=5, preset="lan"))


@pytest.fixture
async def peer(net, crowd):
    peer = await net.peer(join=[str(crowd.members[0].address)])
    await eventually(lambda: peer.live == crowd.ids)
    return peer


def summaries_at(peer):
    return {held.record.peer for held in peer.node.directory.records.section(SUMMARY)} - {peer.id}


async def providers(peer, text):
    return {each["peer"] for item in (await peer.search(text))["items"] for each in item["providers"]}


async def test_it_holds_its_groups_summaries_and_finds_a_file_in_another(crowd, peer):
    span = peer.node.directory.records.span
    assert span != WHOLE
    await eventually(lambda: summaries_at(peer) == set(filter(span.has, crowd.ids)))
    owner = crowd.give_one_a_file(RARE, far_from=peer.id)
    assert (
        await providers(peer, "quixotic zephyrs")
        == await providers(peer, sha256(RARE.encode()))
        == {owner.id}
    )
    assert sum(each.lookups for each in crowd.members) == 4

    # One that hides the file, and then two that fail.
    first, second = (each for each in crowd.members if each.lookups)

    async def hides(lookup):
        return Leads()

    for liar in (first, second):
        liar.on_lookup = hides
        assert await providers(peer, "quixotic zephyrs") == {owner.id}
        del liar.on_lookup
    first.is_down = second.is_down = True
    assert await providers(peer, "quixotic zephyrs") == {owner.id}


@pytest.mark.parametrize("changing", [3, 200], ids=["within the sketch", "beyond it"])
async def test_a_sync_brings_what_has_changed_without_a_whole_digest(crowd, peer, monkeypatch, changing):
    records, digests, answer = peer.node.directory.records, [], Gossip._on_sync

    async def counting(self, caller, sync):
        if sync.sketch:
            begun.add(self)
        if self in begun:  # a sync from the join may still be under way
            digests.append(len(sync.digest or ()))
        return await answer(self, caller, sync)

    mate, begun = next(each for each in crowd.members if each.span == records.span), set()
    whole = crowd.everything.fingerprint(crowd.ids, mate.span)
    await eventually(lambda: records.fingerprint(crowd.ids, mate.span) == whole, 50)
    monkeypatch.setattr(Gossip, "_on_sync", counting)
    for each in crowd.members[:changing]:
        each.change()
    await peer.node.gossip.sync(peer.node.directory.contact(mate.id))
    for each in crowd.members[:changing]:
        for section, record in each.records.items():
            held = records.get(each.id, section)
            assert (held and held.record) == (
                record if section not in INDEXED or mate.span.has(each.id) else None
            )
    assert 0 < max(digests) <= changing + 1
    assert records.get(crowd.members[0].id, RATINGS).record.version == 2


async def test_it_solves_for_trust_in_place_of_gossip(crowd, peer):
    places = {tag_of(each): place for place, each in enumerate([peer.id, *crowd.ids])}
    local = np.zeros((len(places), len(places)))
    local[0] = 1
    for each in crowd.members:
        for tag, value in np.frombuffer(each.records[ROW].body, ROW_ENTRY).tolist():
            local[places[tag_of(each.id)], places[tag]] = value * (tag != tag_of(each.id))
    shares = local / local.sum(axis=1, keepdims=True)
    exact = np.linalg.solve(np.eye(len(places)) - 0.85 * shares.T, np.full(len(places), 0.15 / len(places)))

    async def is_solved():
        shown = await peer.api("GET", "/v1/trust", limit=1000)
        error = sum(abs(each["global"] - exact[places[tag_of(each["peer"])]]) for each in shown["items"])
        return shown["method"] == "exact" and shown["converged"] and error < 1e-5

    await eventually(is_solved)
    aggregator = peer.node.aggregator
    assert not aggregator.machine.running
    await eventually(lambda: aggregator.settled)
    aggregator.set_row({tag_of(crowd.members[0].id): 1.0})
    assert not aggregator.settled  # until the row has been published and solved for
