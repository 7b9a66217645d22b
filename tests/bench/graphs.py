"""A graph of a million ratings, and one of ten million, in a daemon that goes on with its other work."""

import os
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from statistics import median

import networkx
import numpy as np

from peerd.base.program.home import Home
from peerd.graphs.key_index import digest_of
from peerd.store import graph_file, state
from tests.bench import running, timed
from tests.bench.requests import BARE
from tests.support.processes import Processes, memory_of

MILLION = 1_000_000
PATH = "/v1/graphs/shop"
PRETRUST = [f"user-{n}" for n in range(5)]
# In a process of its own, so that this one's work does not count as the daemon's delay.
_PROBE = """
import http.client, select, sys, time
connection, waits = http.client.HTTPConnection(sys.argv[1]), []
while not select.select([sys.stdin], [], [], 0.01)[0]:
    began = time.perf_counter()
    connection.request("GET", "/healthz")
    connection.getresponse().read()
    waits.append(time.perf_counter() - began)
print(*waits)
"""


def reviews(count):
    """Ten for each id, over two years. A few sellers get many, and one seller in ten is bad."""
    rng, ids = np.random.default_rng(1), count // 10
    rows = np.empty(count, graph_file.FIELDS)
    rows["rater"] = rng.permutation(count) % ids
    rows["rated"] = ids * rng.random(count) ** 3
    is_bad = (rows["rated"] % 10 == 9) ^ (rng.random(count) < 0.05)
    rows["value"] = np.where(is_bad, rng.integers(1, 3, count), rng.integers(4, 6, count))
    rows["time"] = 1_700_000_000 + np.sort(rng.integers(0, 63_000_000, count))
    rows["digest"] = [digest_of(f"order-{n}") for n in range(count)]
    return rows


def store(rows, file):
    """Write a graph's file directly, which is quicker than an import."""
    with closing(sqlite3.connect(file)) as db, db:
        db.executescript(f"{graph_file.STEPS[0]}; PRAGMA user_version = 1")
        state.put(db, "settings", {"scale": [1, 5], "pretrust": dict.fromkeys(PRETRUST, 1)})
        graph_file.write(db, [(n, f"user-{n}") for n in range(len(rows) // 10)], [], [])
        for start in range(0, len(rows), MILLION):
            added = [(n, f"order-{n}", row.tobytes()) for n, row in enumerate(rows[start:][:MILLION], start)]
            graph_file.write(db, [], added, [])


@contextmanager
def probed(peer):
    """Yields a list, which afterwards holds the times that /healthz took."""
    waits = []
    with running(sys.executable, "-c", _PROBE, peer.url.removeprefix("http://")) as probe:
        yield waits
        waits += map(float, probe.communicate("\n")[0].split())


def in_words(waits):
    usual, rare, worst = 1000 * np.percentile(waits, [50, 99, 100])
    return f"/healthz {usual:.1f} ms, 99% within {rare:.0f} ms, at most {worst:.0f} ms ({len(waits):,} calls)"


def networkx_seconds(rows):
    """Personalised PageRank at its default tolerance, on a graph that is built already."""
    graph = networkx.DiGraph()
    good = rows[rows["value"] > 3]
    graph.add_weighted_edges_from(zip(*(good[f].tolist() for f in ("rater", "rated", "value")), strict=True))
    return median(timed(lambda: networkx.pagerank(graph, personalization={n: 1})) for n in range(3))


def new_viewer_seconds(peer, viewers):
    return median(timed(lambda: peer.api("GET", f"{PATH}/trust?as=user-{n}&limit=20")) for n in viewers)


def write_and_ask(peer, number):
    """The time of one write, and of the query after it."""
    rating = {"key": f"new-{number}", "rater": "user-7", "rated": f"shop-{number}", "value": 5}
    write = timed(lambda: peer.api("POST", f"{PATH}/ratings", {"items": [rating | {"time": 1_763_000_000}]}))
    began = time.perf_counter()
    assert peer.api("GET", f"{PATH}/trust/shop-{number}?as=user-7")["good"] == 1
    return write, time.perf_counter() - began


def rate_of(url, key=""):
    command = ["wrk", "-t1", "-c16", "-d1s", "-H", f"Authorization: Bearer {key}", url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report
    return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])


def repeated_queries(peer):
    key = peer.api("POST", "/v1/keys", {"name": "bench", "scope": "read", "graph": "shop"})["key"]
    with running(*BARE, "plain") as server:
        bare = f"http://127.0.0.1:{server.stdout.readline().strip()}/"
        for query in ("trust/user-3?as=user-7", "trust?as=user-7&limit=20"):
            peer.api("GET", f"{PATH}/{query}")
            rounds = [(rate_of(f"{peer.url}{PATH}/{query}", key), rate_of(bare)) for _ in range(5)]
            ours, theirs = map(median, zip(*rounds, strict=True))
            yield f"{query} repeated: {ours:,.0f}/s; bare aiohttp: {theirs:,.0f}/s; {ours / theirs:.2f} x"


def a_million(folder):
    rows, content = reviews(MILLION), os.urandom(100 << 20)
    lines = (f"user-{i},user-{j},{value:g},{moment:.0f}\n" for i, j, value, moment, _ in rows.tolist())
    (file := folder / "reviews.csv").write_text("from,to,stars,time\n" + "".join(lines))
    with Processes(folder) as processes:
        provider = processes.peer(files={"film": content})
        peer = processes.peer("--download-limit", "10MB", join=provider)
        peer.api("PUT", PATH, {"scale": [1, 5], "pretrust": PRETRUST})
        with probed(peer) as waits:
            seconds = timed(lambda: peer.cli("graph", "import", "shop", file))
        yield f"import of 1,000,000 ratings among 100,000 ids: {seconds:.0f} s; {in_words(waits)}"

        peer.api("GET", f"{PATH}/trust?limit=1")
        ours, theirs = new_viewer_seconds(peer, range(1000, 1100)), networkx_seconds(rows)
        yield f"a new viewer: {ours:.3f} s; networkx's PageRank: {theirs:.2f} s; {ours / theirs:.3f} x"
        yield from repeated_queries(peer)
        write, reply = map(median, zip(*(write_and_ask(peer, n) for n in range(5)), strict=True))
        yield f"a write: {1000 * write:.1f} ms; the next reply: {reply:.2f} s"
        yield f"the daemon's memory at its peak so far: {memory_of(peer.process.pid, 'VmHWM') / 1e6:.0f} MB"

        before, rounds = peer.api("GET", "/v1/trust")["aggregation"], 0
        download = peer.api("POST", "/v1/downloads", {"name": "film"})

        def is_done():
            trust, state = peer.api("GET", "/v1/trust"), peer.api("GET", f"/v1/downloads/{download['id']}")
            assert state["state"] in ("queued", "running", "done"), state
            return state["state"] == "done" and trust["aggregation"] > before and trust["verified"]

        began = time.perf_counter()
        with probed(peer) as waits:
            while not is_done():
                rounds += 1
                write_and_ask(peer, 100 + rounds)
                new_viewer_seconds(peer, range(20 * rounds, 20 * rounds + 20))
                peer.api("GET", f"{PATH}/trust/user-3?as=user-7&at={1_762_000_000 - rounds}")
        yield (
            f"under {rounds} rounds of a write, 20 new viewers and a past time: 105 MB fetched at a limit of "
            f"10 MB/s and the verdict aggregated in {time.perf_counter() - began:.0f} s; {in_words(waits)}"
        )
        with probed(peer) as waits:
            began, erased = time.perf_counter(), peer.api("DELETE", f"{PATH}/ids/user-0")["ratings"]
        yield f"erasing an id with {erased:,} ratings: {time.perf_counter() - began:.1f} s; {in_words(waits)}"
        yield f"its peak with the past times: {memory_of(peer.process.pid, 'VmHWM') / 1e6:.0f} MB"


def ten_times_the_graph(folder):
    files = [folder / "small.db", folder / "large.db"]
    for count, file in zip((MILLION, 10 * MILLION), files, strict=True):
        store(reviews(count), file)
    yield from growth(folder, files)


def growth(folder, files):
    small, large = (_costs(folder / file.stem, file) for file in files)
    for name in small:
        before, after = small[name], large[name]
        yield f"{name}: {before:,.3f}, and {after:,.3f} at ten times the size; {after / before:.1f} x"


def _costs(folder, file):
    (home := folder / "daemon-0/home").mkdir(parents=True)
    size = file.stat().st_size
    file.rename(Home(home).graph_file("shop"))
    with Processes(folder) as processes:
        peer = processes.peer("--listen", "off")
        with probed(peer) as waits:
            first = timed(lambda: peer.api("GET", f"{PATH}/trust?limit=1"))
            viewer = new_viewer_seconds(peer, range(1000, 1007))
            write, reply = map(median, zip(*(write_and_ask(peer, n) for n in range(3)), strict=True))
        peer.api("GET", query := f"{PATH}/trust/user-3?as=user-7")
        return {
            "s to the first reply after a start": first,
            "s for a new viewer": viewer,
            "repeated queries per s": median(rate_of(peer.url + query, peer.token) for _ in range(3)),
            "s for a write": write,
            "s to the next reply": reply,
            "s for the slowest /healthz": max(waits),
            "GB of memory at the peak": memory_of(peer.process.pid, "VmHWM") / 1e9,
            "GB on the disk": size / 1e9,
        }
