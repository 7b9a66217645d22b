"""A mediator with ten times the peers and files, for the same number of results and raters."""

import hashlib
import time
from contextlib import AsyncExitStack
from random import Random
from statistics import median

import uvloop

from mediator.store import catalogue, members
from mediator.store.database import MediatorDatabase
from peerd.base.ids import peer_id
from peerd.protocol import mediation
from peerd.protocol.mediation import Beat, Registration
from peerd.protocol.messages import Query
from tests.support.mediated import logged_in, verdict_note
from tests.support.postgres import Postgres
from tests.support.processes import Processes

TITLES, PROVIDERS, RATERS = 100, 10, 20


def ten_times_the_size(folder):
    with Postgres() as postgres, Processes(folder) as processes:
        for name, new_url in (
            ("SQLite", lambda size: f"sqlite:///{folder}/{size}.db"),
            ("PostgreSQL", lambda _: postgres.new_database()),
        ):
            mediators = []
            for peers in (1000, 10_000):
                mediators.append(processes.mediator("--database", url := new_url(peers)))
                fill(url, peers)
            small, large = uvloop.run(measure(mediators))
            for work in small:
                yield (
                    f"{name}, {work}: {small[work]:.2f} ms with 100,000 files; "
                    f"{large[work]:.2f} ms with a million; {large[work] / small[work]:.2f} x"
                )


def fill(url, peers):
    """100 files for each peer, through the mediator's own registration."""
    rng, database = Random(1), MediatorDatabase(url)
    words = ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(3, 9))) for _ in range(20_000)]
    with database.engine.begin() as db:
        for _ in range(peers):
            members.beat(db, peer := peer_id(rng.randbytes(32)), Beat(seconds=600), time.time())
            files = [
                (f"the {' '.join(rng.sample(words, 2))}.ogg", rng.randbytes(32).hex(), 1) for _ in range(100)
            ]
            catalogue.register(db, peer, Registration(add=files))
    database.close()


async def measure(mediators):
    titles = [
        (f"the wanted {100_000 + n}.ogg", hashlib.sha256(bytes([n])).hexdigest(), 1) for n in range(TITLES)
    ]
    costs = [{"search": [], "verdict": []} for _ in mediators]
    async with AsyncExitStack() as stack:
        casts = []
        for mediator in mediators:
            providers = await logged_in(stack, mediator, PROVIDERS)
            raters = await logged_in(stack, mediator, RATERS)
            casts.append((providers, raters))
            for provider in providers:
                await provider.call(mediator, mediation.REGISTER, Registration(add=titles))
                for rater in raters:
                    await rater.call(
                        mediator, mediation.VERDICT, await verdict_note(mediator, rater, provider, True)
                    )
        for turn in range(3 * TITLES):  # in turns, so that both meet the same noise
            for mediator, (providers, raters), cost in zip(mediators, casts, costs, strict=True):
                rater = raters[turn % RATERS]
                note = await verdict_note(mediator, rater, providers[turn % PROVIDERS], True)
                began = time.perf_counter()
                found = await rater.call(
                    mediator, mediation.FIND, Query(words=f"the {100_000 + turn % TITLES} ogg")
                )
                searched = time.perf_counter()
                assert (await rater.call(mediator, mediation.VERDICT, note)).counted
                cost["verdict"].append(time.perf_counter() - searched)
                cost["search"].append(searched - began)
                assert [len(each.recommenders) for each in found.providers] == [RATERS] * PROVIDERS
    return [{work: 1000 * median(seconds) for work, seconds in cost.items()} for cost in costs]
