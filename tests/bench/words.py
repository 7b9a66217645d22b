"""Searching by words in large shares."""

import os
import threading
from contextlib import AsyncExitStack
from itertools import accumulate
from random import Random
from statistics import median
from urllib.parse import quote

import uvloop

from peerd.base.program.home import Home
from peerd.protocol import messages
from peerd.protocol.records import WORDS
from peerd.protocol.vocabulary import may_have_words
from peerd.share import cataloguer, config, disk
from peerd.share.paths import Paths
from peerd.store import catalogue, index
from peerd.store.database import open_database
from peerd.transport.identity import Identity
from tests.bench import timed
from tests.support.nodes import stranger
from tests.support.processes import Processes, memory_of
from tests.support.waiting import wait_until


def fill(db, top, paths):
    """Empty files, indexed by the daemon's own code. One transaction takes a third of the daemon's time."""
    root, stop = bytes(top / "Music"), threading.Event()
    db.execute("PRAGMA cache_size = -500000")
    config.begin_new_home(db)
    cataloguer.store_names(db, shown := Paths([root], b"/", {}))
    for path in (os.fsencode(f"{top}/{each}") for each in paths):
        if not os.path.exists(path):
            os.makedirs(os.path.dirname(path), exist_ok=True)
            open(path, "x").close()
        stamp = disk.stamp_of(os.lstat(path))
        index.put(db, [(disk.hash_file(path, os.path.dirname(path), stamp, stop), stamp)])
    while catalogue.update(db, shown.folder_of, 10_000):
        pass


async def prepare(home, top, paths):
    home.mkdir(parents=True, exist_ok=True)
    Identity.stored_at(Home(home).key, "peerd")
    async with open_database(home / "state.db") as database:
        await database.run(fill, top, paths)


def word_searches(folder):
    """Artist/Album/Title trees. Words are drawn by Zipf's law from 100,000 with English's letter shares."""
    rng = Random(1)
    shares = (8, 1.5, 3, 4, 13, 2, 2, 6, 7, 0.2, 0.8, 4, 2.4, 7, 7.5, 2, 0.1, 6, 6, 9, 3, 1, 2.4, 0.2, 2, 0.1)

    def new_word(length):
        return "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", shares, k=length))

    words = [new_word(rng.randint(3, 9)) for _ in range(100_000)]
    weights = list(accumulate(1 / rank for rank in range(1, len(words) + 1)))

    def title(most):
        return " ".join(rng.choices(words, cum_weights=weights, k=rng.randint(1, most)))

    paths = [
        f"Music/{artist}/{album}/{track:02} {title(4)}.flac"
        for artist in (f"{new_word(8)} {title(1)}" for _ in range(2000))
        for album in (f"{1970 + number} {title(3)}" for number in range(10))
        for track in range(50)
    ]
    known = [path.split("/") for path in rng.sample(paths[:100_000], 40)]
    searches = {
        "an artist": [artist[:8] for _, artist, _, _ in known],
        "an artist and a title": [f"{artist[:8]} {name[3:-5]}" for _, artist, _, name in known],
        "a common word": words[:40],
        "a word that is not there": [new_word(7) for _ in known],
        "two letters": [new_word(2) for _ in known],
    }
    with Processes(folder) as processes:
        pairs = {}
        for files in (100_000, len(paths)):
            home = folder / f"daemon-{len(processes.daemons)}/home"
            uvloop.run(prepare(home, folder / str(files), paths[:files]))
            provider = processes.peer("--share", folder / f"{files}/Music", "--preset", "wan", patience=3600)
            wait_until(lambda: provider.api("GET", "/v1/status")["files"] == files, 3600, pause=2)
            pairs[files] = provider, processes.peer(join=provider)
            yield (
                f"{files:,} files: peak memory {memory_of(provider.process.pid, 'VmHWM') / 1e6:.0f} MB; "
                f"index {(home / 'state.db').stat().st_size / 1e6:.0f} MB"
            )
        for kind, queries in searches.items():
            turns = [
                [timed(lambda: user.api("GET", f"/v1/search?q={quote(query)}")) for _, user in pairs.values()]
                for query in queries * 3
            ]
            small, large = (1000 * median(each) for each in zip(*turns, strict=True))
            yield f"{kind}: {small:.1f} ms and {large:.1f} ms; {large / small:.2f} x"
        for files, (provider, _) in pairs.items():
            vocabulary, text = uvloop.run(vocabulary_of(provider)), "\n".join(paths[:files])
            for kind, make in (
                ("one word", lambda: [new_word(rng.randint(4, 9))]),
                ("two words", lambda: [new_word(rng.randint(4, 9)) for _ in "12"]),
            ):
                absent = [
                    query for query in (make() for _ in range(300)) if not all(word in text for word in query)
                ]
                ruled_out = sum(not may_have_words(vocabulary, " ".join(query)) for query in absent) / len(
                    absent
                )
                size = f"{len(vocabulary) / 1e3:.0f} kB"
                yield f"{files:,} files: {size} rule out {ruled_out:.0%} of vain searches for {kind}"


async def vocabulary_of(provider):
    async with AsyncExitStack() as stack:
        caller = await stranger(stack)
        reply = await caller.call(provider, messages.SYNC, caller.sync(digest={}))
    return next(each.body for each in reply.records if (each.peer, each.section) == (provider.id, WORDS))
