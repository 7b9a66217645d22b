"""A pick in a daemon that has just heard news, and what taking the news in costs the event loop."""

import asyncio
import time
from contextlib import AsyncExitStack
from random import Random
from statistics import median
from types import SimpleNamespace

import uvloop

from peerd.base.logs import configure_logs
from peerd.protocol.checks import pack_checks
from peerd.protocol.packed import pack_ratings
from peerd.protocol.records import Presence, Record
from peerd.reputation.published import build_world
from peerd.transport.identity import Identity
from peerd.trust.evidence import Tally
from peerd.trust.files import FileVerdict
from peerd.trust.robust.anchors import anchoring_in
from tests.support.nodes import Network

PEERS = 1000
_TICK = 0.005
_FIGURES = ("the slowest pick", "the longest stall of the loop", "a whole rebuild")


def ten_times_the_ratings(folder):
    configure_logs("error")
    few, many = (uvloop.run(_costs(folder / str(each), each, Random(1))) for each in (30, 300))
    for kind in few:
        for figure, small, large in zip(_FIGURES, few[kind], many[kind], strict=True):
            yield (
                f"{PEERS:,} peers, {kind}, {figure}: {1000 * small:.1f} ms with 30 ratings each, "
                f"{1000 * large:.1f} ms with 300; {large / small:.1f} x"
            )


async def _costs(folder, each, rng):
    keys, now = [Identity("peerd") for _ in range(PEERS)], time.time()
    hashes = [rng.randbytes(32).hex() for _ in range(10 * PEERS)]

    def tallies():
        good = {key.id: rng.random() < 0.9 for key in rng.sample(keys, each)}
        return {p: Tally(good=g, bad=not g, fresh_good=g, fresh_bad=not g, time=now) for p, g in good.items()}

    def verdicts():
        return [FileVerdict(h, None, rng.random() < 0.9, now, True) for h in rng.sample(hashes, each)]

    told, providers = {key: tallies() for key in keys}, [key.id for key in keys[:10]]
    async with AsyncExitStack() as stack:
        peer = await Network(folder, stack, []).peer()
        own = [{"peer": p, "verdict": "good" if t.good else "bad", "key": p} for p, t in tallies().items()]
        await peer.api("POST", "/v1/ratings", {"items": own})
        directory, reputation = peer.node.directory, peer.node.reputation

        def learn(section, body_of):
            directory.learn([Record.signed(key, section, 1, body_of(key)) for key in keys])

        async def after_news(offered):
            world = reputation.view().world
            directory.settle(["ratings"])  # as if a new record had come
            pick, stall = _timed(reputation.advisor.pick, offered), 0.0
            while reputation.view().world is world:
                slept = time.perf_counter()
                await asyncio.sleep(_TICK)
                stall = max(stall, time.perf_counter() - slept - _TICK)
                pick = max(pick, _timed(reputation.advisor.pick, offered))
            return pick, max(pick, stall), _timed(_rebuild, reputation)

        async def cost(offered):
            return [median(each) for each in zip(*[await after_news(offered) for _ in range(5)], strict=True)]

        learn("presence", lambda key: Presence(heartbeat=600).encode())
        learn("ratings", lambda key: pack_ratings(told[key], now))
        costs = {"providers alone": await cost(dict.fromkeys(providers))}
        learn("checks", lambda key: pack_checks(told[key], verdicts(), now))
        files = [SimpleNamespace(sha256=sha256, name="name") for sha256 in hashes[:2]]
        offered = dict(zip(providers, files * 5, strict=True))
        return costs | {"all checked, with their files": await cost(offered)}


def _rebuild(reputation):
    anchoring_in(build_world(reputation._published()))


def _timed(work, argument):
    began = time.thread_time()
    work(argument)
    return time.thread_time() - began
