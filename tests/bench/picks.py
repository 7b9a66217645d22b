"""A pick in a daemon that has just heard news, so that nothing is cached."""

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
from peerd.transport.identity import Identity
from peerd.trust.evidence import Tally
from peerd.trust.files import FileVerdict
from tests.support.nodes import Network

PEERS = 1000


def ten_times_the_ratings(folder):
    configure_logs("error")
    few, many = (uvloop.run(_costs(folder / str(each), each, Random(1))) for each in (30, 300))
    for kind in few:
        yield (
            f"{PEERS:,} peers, {kind}: {1000 * few[kind]:.1f} ms with 30 ratings each, "
            f"{1000 * many[kind]:.1f} ms with 300; {many[kind] / few[kind]:.1f} x"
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

        def cost(offered):
            times = []
            for _ in range(15):
                directory.settle(["ratings"])  # as if a new record had come
                began = time.process_time()
                reputation.pick(offered)
                times.append(time.process_time() - began)
            return median(times)

        learn("presence", lambda key: Presence(heartbeat=600).encode())
        learn("ratings", lambda key: pack_ratings(told[key], now))
        costs = {"providers alone": cost(dict.fromkeys(providers))}
        learn("checks", lambda key: pack_checks(told[key], verdicts(), now))
        files = [SimpleNamespace(sha256=sha256, name="name") for sha256 in hashes[:2]]
        return costs | {"all checked, with their files": cost(dict(zip(providers, files * 5, strict=True)))}
