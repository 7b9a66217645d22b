"""Graphs under kills, and what is left in the file after many erasures."""

import http.client
import itertools
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

from tests.support.graphs import Shop

PATH = "/v1/graphs/shop"


class Writer:
    """Adds batches, corrects them and takes ratings back. It knows what each of its keys may hold."""

    def __init__(self, name, peer):
        self.name, self._peer, self._rng, self._numbers = name, peer, Random(name), itertools.count()
        self.acknowledged, self.unanswered, self.writes = (
            {},
            {},
            0,
        )  # by key: its value, or None if taken back

    def write_until_killed(self, acknowledgements):
        rng = self._rng
        while True:
            keys = [f"{self.name}-{next(self._numbers)}" for _ in range(rng.choice([1, 1, 10, 200]))]
            earlier = [
                key for key in itertools.islice(reversed(self.acknowledged), 50) if self.acknowledged[key]
            ]
            keys += rng.sample(earlier, min(len(earlier), 2))
            takes_back = earlier and rng.random() < 0.1
            self.unanswered = {earlier[0]: None} if takes_back else {key: 1 + rng.random() for key in keys}
            items = [
                {"key": key, "rater": self.name, "rated": f"of {key}", "value": value}
                for key, value in self.unanswered.items()
            ]
            try:
                if takes_back:
                    self._peer.api("DELETE", f"{PATH}/ratings/{earlier[0]}")
                else:
                    self._peer.api("POST", f"{PATH}/ratings", {"items": items})
            except (OSError, http.client.HTTPException):
                return
            self.acknowledged |= self.unanswered
            self.writes += 1
            acknowledgements.release()

    def check(self):
        """All that was acknowledged is there, and of the request that was cut off, all or nothing."""
        stored, cursor = {}, "0"
        while cursor:
            page = self._peer.api("GET", f"{PATH}/ratings?rater={self.name}&after={cursor}")
            assert all(item["rated"] == f"of {item['key']}" for item in page["items"])
            stored, cursor = stored | {item["key"]: item["value"] for item in page["items"]}, page["next"]
        outcomes = self.acknowledged, self.acknowledged | self.unanswered
        [self.acknowledged] = [each for each in outcomes if stored == {k: v for k, v in each.items() if v}]


def test_eight_writers_and_fifty_kills_lose_no_acknowledged_rating(processes):
    peer, rng = processes.peer("--listen", "off"), Random(1)
    peer.api("PUT", PATH, {"scale": [1, 5]})
    writers = [Writer(f"writer{number}", peer) for number in range(8)]
    with ThreadPoolExecutor(8) as threads:
        for _ in range(50):
            acknowledgements = threading.Semaphore(0)
            writing = [threads.submit(writer.write_until_killed, acknowledgements) for writer in writers]
            has_written = all(acknowledgements.acquire(timeout=60) for _ in range(rng.randint(1, 80)))
            time.sleep(rng.uniform(0, 0.01))  # to somewhere within the next write
            peer.kill()
            assert has_written
            for each in writing:
                each.result()
            peer.start()
            for writer in writers:
                writer.check()
    writes, ratings = sum(writer.writes for writer in writers), peer.api("GET", PATH)["ratings"]
    print(f"{writes:,} acknowledged requests, {ratings:,} ratings")
    assert all(writer.writes > 50 for writer in writers)


async def test_nothing_is_left_of_many_erased_ids(net):
    """With plain deletes, a stale copy of about one text in 6,000 stays in the file."""
    shop, rng = Shop(await net.peer(listen="off")), Random(1)
    await shop.api("PUT")
    kept = []
    for _ in range(6):
        kept += [f"<{rng.getrandbits(48):012x}>" + "x" * rng.randrange(40) for _ in range(600)]
        for _ in range(20):
            pairs = (rng.sample(kept, 2) for _ in range(1000))
            await shop.rate(*((f"{rater}{rated[:14]}", rater, rated, rng.random()) for rater, rated in pairs))
        for _ in range(400):
            await shop.api("DELETE", "ids", kept.pop(rng.randrange(len(kept))))
        found = set(re.findall(rb"<[0-9a-f]{12}>", shop.stored()))
        assert found == {each[:14].encode() for each in kept}
        await shop.peer.restart()
