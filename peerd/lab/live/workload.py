"""The testbed's requests: a random peer asks for a random title that it neither holds nor has asked for.

The pace keeps ratings within about 200 downloads of everyone, whatever the machine: now and then a
rater's latest verdict is followed to a random witness, and the workload waits if it falls behind.
"""

import asyncio
import itertools
import math
import time
from collections import defaultdict, deque
from contextlib import suppress
from random import Random

from peerd.base.tasks import Tasks
from peerd.lab import roles
from peerd.lab.live.conductor import Absent, Conductor, Participant
from peerd.lab.live.observer import Observer
from peerd.lab.live.protocol import Order

HORIZON = 200
_AT_ONCE = 12
_FOLLOW_EVERY = 50
_FOLLOW_SECONDS = 45.0
_SAMPLE_SECONDS = 2.0


class Workload:
    def __init__(self, conductor: Conductor, observer: Observer) -> None:
        self.lags: list[int] = []  # in downloads, for each verdict that was followed
        self._conductor = conductor
        self._observer = observer
        self._rng, self._witnesses = Random(conductor.script.seed), Random()
        self._asked: dict[Participant, set[int]] = defaultdict(set)
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._followed: deque[tuple[int, asyncio.Task[None]]] = deque()
        self._issued = 0

    async def play(self, downloads: int | None, rate: float | None = None, seconds: float = math.inf) -> None:
        """So many requests, or no end of them. By default, a horizon takes about one aggregation."""
        until = time.monotonic() + seconds
        async with Tasks() as self._tasks:
            self._tasks.repeat(self._sampling_round)
            requests: set[asyncio.Task[None]] = set()
            for _ in itertools.count() if downloads is None else range(downloads):
                self._conductor.check_scheme()
                if time.monotonic() > until:
                    break
                if self._issued % HORIZON == 0:
                    await self._refresh_attackers()
                while self._followed and self._issued - self._followed[0][0] >= HORIZON:
                    await asyncio.wait([self._followed.popleft()[1]])
                requester, title = await self._draw()
                await self._turns.acquire()
                self._issued += 1
                requests.add(request := self._tasks.spawn(self._request(requester, title, self._issued)))
                request.add_done_callback(requests.discard)
                await asyncio.sleep(1 / (rate or HORIZON / (3 + 0.09 * len(self._conductor.playing))))
            await asyncio.gather(*requests)
            await self._sample()

    async def _draw(self) -> tuple[Participant, int]:
        while True:
            playing = self._conductor.playing
            if len(playing) > 1:
                requester = self._rng.choice(playing)
                offered = frozenset().union(*(each.titles for each in playing)) - requester.titles
                if not offered - self._asked[requester]:
                    self._asked[requester].clear()
                if fresh := sorted(offered - self._asked[requester]):
                    self._asked[requester].add(title := self._rng.choice(fresh))
                    return requester, title
            await asyncio.sleep(1)

    async def _request(self, requester: Participant, title: int, number: int) -> None:
        try:
            fetched = (await requester.order(Order(do="get", title=title))).fetched
        except Absent:
            return
        finally:
            self._turns.release()
        assert fetched
        self._observer.note(requester, title, fetched)
        if number % _FOLLOW_EVERY == 0:
            self._followed.append(
                (self._issued, self._tasks.spawn(self._follow(requester, fetched.verdicts)))
            )

    async def _follow(self, rater: Participant, verdicts: int) -> None:
        began, until = self._issued, time.monotonic() + _FOLLOW_SECONDS
        rater_id = rater.id
        witness = self._witnesses.choice(self._conductor.playing or [rater])
        with suppress(Absent):
            while time.monotonic() < until and rater.id == rater_id:
                count = (await witness.order(Order(do="count", peer=rater_id))).count
                if count and count.verdicts >= verdicts:
                    break
                await asyncio.sleep(0.5)
            self.lags.append(self._issued - began)

    async def _sample(self) -> None:
        if honest := [each for each in self._conductor.playing if each.honest]:
            with suppress(Absent):
                self._observer.sample(await self._witnesses.choice(honest).report(scored=True))

    async def _sampling_round(self) -> None:
        await self._sample()
        await asyncio.sleep(_SAMPLE_SECONDS)

    async def _refresh_attackers(self) -> None:
        conductor = self._conductor
        attackers = [each for each in conductor.playing if not each.honest]
        exposed = [
            each
            for each in attackers
            if each.role.whitewashes and self._observer.complaints[each.id] >= roles.WHITEWASH_AFTER
        ]
        for each in exposed:
            each.identity += 1
        await asyncio.gather(*map(conductor.assign, exposed))
        honest = [peer for peer, role in conductor.roles.items() if role is roles.HONEST]

        async def conduct(attacker: Participant) -> None:
            praise = [peer for peer, role in conductor.roles.items() if role.name in attacker.role.praises]
            with suppress(Absent):
                order = Order(do="conduct", request=self._issued, praise=praise, flatter=honest)
                attacker.cheating = (await attacker.order(order)).cheating

        await asyncio.gather(*map(conduct, attackers))
