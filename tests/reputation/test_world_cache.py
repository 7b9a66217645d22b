"""A large world is rebuilt beside the event loop, and never lags behind the user's own word."""

import threading

from peerd.reputation import world_cache
from peerd.transport.identity import Identity
from tests.support.waiting import eventually


async def test_news_reaches_a_large_world_through_a_thread_and_our_own_word_at_once(net, monkeypatch):
    provider, witness, peer = await net.peer({"song": b"noise"}), await net.peer(), await net.peer()
    await net.acquainted()
    reputation, threads, build = peer.node.reputation, [], world_cache.build_world
    monkeypatch.setattr(world_cache, "LARGE", -1)
    before = reputation.scores([provider.id])[provider.id]

    def watched(published):
        if published.live[0] == peer.id:
            threads.append(threading.current_thread())
        return build(published)

    monkeypatch.setattr(world_cache, "build_world", watched)
    await witness.api("POST", "/v1/ratings", {"items": [{"peer": provider.id, "verdict": "bad", "key": "a"}]})
    newcomer = await net.peer()
    await eventually(lambda: reputation.scores([provider.id])[provider.id] < before / 2)
    await eventually(lambda: reputation.scores([newcomer.id])[newcomer.id] > 0.5)
    assert threads and threading.main_thread() not in threads

    for known in (witness.id, Identity("peerd").id):
        await peer.api("POST", "/v1/ratings", {"items": [{"peer": known, "verdict": "good", "key": known}]})
        assert reputation.scores([known])[known] > 0.8
