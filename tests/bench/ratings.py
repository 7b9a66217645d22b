"""What one rating costs a daemon that holds few ratings, and one that holds many."""

import hashlib
import http.client
import json
from contextlib import closing
from itertools import count
from statistics import median
from urllib.parse import urlsplit

from peerd.base import limits
from peerd.base.ids import peer_id
from tests.bench import timed
from tests.support.processes import Processes, cpu_seconds_of

ROUNDS = 300


def _peer(number):
    return peer_id(hashlib.sha256(b"%d" % number).digest())


class _Application:
    """Rates through one connection to a daemon."""

    def __init__(self, daemon):
        self.pid = daemon.process.pid
        self._connection = http.client.HTTPConnection(urlsplit(daemon.url).netloc)
        self._headers = {"Authorization": f"Bearer {daemon.token}", "Content-Type": "application/json"}

    def call(self, method, path, body=None):
        self._connection.request(method, path, body and json.dumps(body), self._headers)
        reply = self._connection.getresponse()
        document = json.load(reply)
        assert reply.status == 200, document
        return document

    def rate(self, ratings, verdict="good"):
        """Each rating is a key and the number of a peer."""
        items = [{"key": str(key), "peer": _peer(number), "verdict": verdict} for key, number in ratings]
        for start in range(0, len(items), limits.RATINGS_AT_ONCE):
            self.call("POST", "/v1/ratings", {"items": items[start : start + limits.RATINGS_AT_ONCE]})

    def rate_and_score(self, key, number):
        self.rate([(key, number)])
        assert self.call("GET", f"/v1/trust/{_peer(number)}")["good"]

    def close(self):
        self._connection.close()


def _compare(folder, sizes, noun, rated, actions):
    """The two daemons take turns, so that both meet the same noise. Their CPU includes the publishing."""
    folder.mkdir()
    with (
        Processes(folder) as processes,
        closing(_Application(processes.peer())) as few,
        closing(_Application(processes.peer())) as many,
    ):
        for application, size in zip((few, many), sizes, strict=True):
            application.rate((key, rated(key)) for key in range(size))
        for name, action in actions.items():
            cpu_before = [cpu_seconds_of(each.pid) for each in (few, many)]
            times = [[timed(lambda: action(each, turn)) for each in (few, many)] for turn in range(ROUNDS)]
            cpu = [
                cpu_seconds_of(each.pid) - before
                for each, before in zip((few, many), cpu_before, strict=True)
            ]
            small, large = zip(*times, strict=True)
            yield (
                f"{name}, among {sizes[0]:,} and {sizes[1]:,} {noun}: "
                f"{1000 * median(small):.1f} and {1000 * median(large):.1f} ms; "
                f"{median(large) / median(small):.2f} x. "
                f"CPU: {1000 * cpu[0] / ROUNDS:.1f} and {1000 * cpu[1] / ROUNDS:.1f} ms; "
                f"{cpu[1] / cpu[0]:.2f} x"
            )


def among_many(folder):
    keys = count(10**6)
    scoring = {
        "a rating and a score": lambda each, turn: each.rate_and_score(next(keys), turn),
        "the same of a new peer": lambda each, turn: each.rate_and_score(next(keys), -1 - turn),
    }
    yield from _compare(folder / "peers", (1600, 16_000), "rated peers", lambda key: key, scoring)
    changing = {
        "a correction": lambda each, turn: each.rate([(turn, 0)], "bad"),
        "a deletion": lambda each, turn: each.call("DELETE", f"/v1/ratings/{turn}"),
    }
    yield from _compare(folder / "ratings", (1000, 100_000), "ratings of that peer", lambda key: 0, changing)
