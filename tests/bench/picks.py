"""A pick in a daemon that has just heard news, so that nothing is cached. This tree, and the release.

Run as a script, it measures whichever `peerd` is first on the path.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from random import Random
from statistics import median
from types import SimpleNamespace

PEERS = 1000


def against_the_release(folder):
    from tests.support.releases import RELEASES, build

    build(RELEASES[-1], folder)

    def seconds(root, each):
        code = f"import runpy, sys; sys.path[0] = {root!r}; runpy.run_path({__file__!r}, None, '__main__')"
        return json.loads(subprocess.check_output([sys.executable, "-c", code, str(each)]))

    for each in (30, 300):
        rounds = [(seconds(".", each), seconds(str(folder), each)) for _ in range(3)]
        for kind in rounds[0][0]:
            ours = median(ours[kind] for ours, _ in rounds)
            theirs = median(theirs["providers alone"] for _, theirs in rounds)
            yield (
                f"{PEERS:,} peers with {each} ratings each, {kind}: {1000 * ours:.1f} ms; "
                f"the release: {1000 * theirs:.1f} ms; {ours / theirs:.2f} x"
            )


async def _in_a_node(each, rng):
    from peerd.trust.evidence import Tally
    from peerd.wire.identity import Identity
    from peerd.wire.packed import pack_ratings
    from peerd.wire.records import Presence, Record

    released = not Path(sys.path[0], "peerd/ratings.py").exists()
    home = import_module("peerd.base.home" if released else "peerd.base.program.home").Home
    node, settings = import_module("peerd.node.node").Node, import_module("peerd.node.settings").Settings
    keys, now = [Identity("peerd") for _ in range(PEERS)], time.time()

    def tallies():
        good = {key.id: rng.random() < 0.9 for key in rng.sample(keys, each)}
        return {p: Tally(good=g, bad=not g, fresh_good=g, fresh_bad=not g, time=now) for p, g in good.items()}

    told, offers, costs = {key: tallies() for key in keys}, [key.id for key in keys[:10]], {}
    with tempfile.TemporaryDirectory() as folder, (place := home(Path(folder))).locked():
        async with node.running(settings.model_validate({"listen": "127.0.0.1:0"}), place) as peer:
            reputation = peer.reputation
            reputation.tallies.update(tallies())

            def learn(section, body_of):
                peer.directory.learn([Record.signed(key, section, 1, body_of(key)) for key in keys])

            def cost(offered):
                times = []
                for _ in range(15):
                    reputation.set_mediator_scores({})  # as any news does, this outdates the view
                    began = time.process_time()
                    reputation.pick(offered)
                    times.append(time.process_time() - began)
                return median(times)

            learn("presence", lambda key: Presence(heartbeat=600).encode())
            learn("ratings", lambda key: pack_ratings(told[key], now))
            costs["providers alone"] = cost(dict.fromkeys(offers))
            if not released:
                from peerd.trust.files import FileVerdict
                from peerd.wire.checks import pack_checks

                hashes = [rng.randbytes(32).hex() for _ in range(10 * PEERS)]

                def verdicts():
                    return [
                        FileVerdict(h, None, rng.random() < 0.9, now, True) for h in rng.sample(hashes, each)
                    ]

                learn("checks", lambda key: pack_checks(told[key], verdicts(), now))
                files = [SimpleNamespace(sha256=sha256, name="name") for sha256 in hashes[:2]]
                costs["all checked, with their files"] = cost(dict(zip(offers, files * 5, strict=True)))
    print(json.dumps(costs))


if __name__ == "__main__":
    asyncio.run(_in_a_node(int(sys.argv[1]), Random(1)))
