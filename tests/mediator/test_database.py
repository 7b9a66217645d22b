"""A mediator whose database is busy, silent, gone, unfit or of an earlier format."""

import asyncio
import re
import sqlite3
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import psycopg
import pytest
import yaml
from sqlalchemy import select

from mediator.store import catalogue, database, watchdog
from peerd.base.errors import Busy, OwnFault, PeerdError
from peerd.protocol import mediation
from peerd.protocol.mediation import Beat, Registration
from peerd.protocol.messages import Query
from peerd.protocol.model import Empty
from peerd.transport.errors import Rejected
from tests.support.mediated import HASH, logged_in, patiently, refusal, verdict_note
from tests.support.ports import reserved_address
from tests.support.postgres import Postgres
from tests.support.processes import MEDIATOR, run
from tests.support.waiting import eventually

MANIFEST = Path(__file__).parents[2] / "deploy/kubernetes/mediator.yaml"


async def probes(mediator):
    """The statuses that Kubernetes would see: of liveness, and of readiness."""
    _, workload = yaml.safe_load_all(MANIFEST.read_text())
    container = workload["spec"]["template"]["spec"]["containers"][0]
    paths = (container[probe]["httpGet"]["path"] for probe in ("livenessProbe", "readinessProbe"))
    return [(await mediator.request("GET", path))[0] for path in paths]


async def probed_as(mediator, *statuses):
    async def agrees():
        return await probes(mediator) == [*statuses]

    await eventually(agrees)


@pytest.mark.guard("a silent connection")
async def test_frozen_backends_are_replaced(net, postgres):
    mediator = await net.mediator(database=(url := postgres.new_database()))
    users = await logged_in(net.stack, mediator, 6)
    await asyncio.gather(*(user.call(mediator, mediation.BEAT, Beat(seconds=600)) for user in users))
    note = await verdict_note(mediator, *users[:2], True)
    with postgres.frozen(url):
        beats = (patiently(user, mediator, mediation.BEAT, Beat(seconds=600)) for user in users)
        await asyncio.gather(*beats)
        assert (await patiently(users[0], mediator, mediation.VERDICT, note)).counted
        # Callers may be served on further connections before a silent one has been cut.
        await eventually(lambda: net.logged("replacing the connections"))


@pytest.mark.guard("a commit is not repeated")
async def test_a_silent_commit_is_not_repeated_and_only_a_second_is_an_outage(net, postgres):
    store = (await net.mediator(database=(url := postgres.new_database()))).service.database
    with ExitStack() as freezes:
        runs = []

        def freeze_before_the_commit(db):
            runs.append(db.scalar(select(1)))
            freezes.enter_context(postgres.frozen(url))
            store.watchdog.allow(0)

        for kind in (Busy, OwnFault):
            with pytest.raises(kind):
                await store.run(freeze_before_the_commit)
        assert len(runs) == 2
        await store.check()


async def test_an_unreachable_database_is_an_error_until_it_returns(net, tmp_path):
    with Postgres() as server:
        url = server.new_database()
        mediator = await net.mediator(database=url)
        requester, provider = await logged_in(net.stack, mediator, 2)
        note = await verdict_note(mediator, requester, provider, True)
        assert await probes(mediator) == [200, 200]
        server.stop()
        with pytest.raises(Rejected, match=r"cannot use its database: nothing is listening there$"):
            await patiently(requester, mediator, mediation.VERDICT, note)
        assert await probes(mediator) == [200, 503]
        flags = ["--home", tmp_path / "second", "--listen", "127.0.0.1:0", "--api", "127.0.0.1:0"]
        said = run(
            "run", *flags, "--database", url.replace("peerd@", "peerd:hunter2@"), program=MEDIATOR, status=1
        ).stderr
        server.start()
        assert "cannot use its database" in said and "hunter2" not in said
        assert (await patiently(requester, mediator, mediation.VERDICT, note)).counted
        assert await probes(mediator) == [200, 200]


@pytest.mark.guard("readiness needs a write")
async def test_a_database_that_takes_no_write_is_not_ready(net, postgres):
    mediator = await net.mediator(database=(url := postgres.new_database()))
    name = url.rpartition("/")[2]
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    postgres.execute("SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = %s", name)
    await probed_as(mediator, 200, 503)
    assert "standby" in (await mediator.request("GET", "/readyz"))[1]["detail"]


@pytest.mark.guard("a lock's time-out is busy")
async def test_a_lock_that_is_held_is_busy_and_not_down(net, postgres):
    mediator = await net.mediator(database=(url := postgres.new_database()))
    requester, provider = await logged_in(net.stack, mediator, 2)
    note = await verdict_note(mediator, requester, provider, True)
    with psycopg.connect(url) as replica:
        replica.execute("UPDATE mediator SET sequence = sequence")
        seen = await asyncio.gather(refusal(requester, mediator, mediation.VERDICT, note), probes(mediator))
        assert seen == ["busy", [200, 200]]
    await patiently(requester, mediator, mediation.VERDICT, note)


async def test_a_long_wait_is_busy_and_a_dead_disk_is_down(net, monkeypatch):
    mediator, disk = await net.mediator(), threading.Event()
    (user,) = await logged_in(net.stack, mediator, 1)
    monkeypatch.setattr(database, "_ANSWER_SECONDS", 0.1)
    monkeypatch.setattr(watchdog, "_STUCK_SECONDS", 3600)
    waiting = asyncio.ensure_future(mediator.service.database.run(lambda db: disk.wait()))
    try:
        assert await refusal(user, mediator, mediation.HELLO, Empty()) == "busy"
        assert await probes(mediator) == [200, 200]
        monkeypatch.setattr(watchdog, "_STUCK_SECONDS", 0)
        assert await refusal(user, mediator, mediation.HELLO, Empty()) == "own-fault"
        assert await probes(mediator) == [200, 503]
    finally:
        disk.set()
        await waiting


async def test_a_caller_that_floods_the_database_waits_behind_itself(net):
    store, order = (await net.mediator()).service.database, []
    callers = ["flood"] * 30 + ["other"]
    await asyncio.gather(*(store.run_for(each, lambda _, each=each: order.append(each)) for each in callers))
    assert order.index("other") < 5


@pytest.mark.guard("bad text is no outage")
async def test_text_that_the_database_cannot_hold_is_no_outage(net, postgres):
    mediator = await net.mediator(database=postgres.new_database("ENCODING LATIN1 TEMPLATE template0"))
    (user,) = await logged_in(net.stack, mediator, 1)
    assert (await user.call(mediator, mediation.FIND, Query(words="東京"))).providers == []
    assert (
        await refusal(user, mediator, mediation.REGISTER, Registration(add=[("東京", HASH, 1)])) == "invalid"
    )


async def test_a_database_that_cannot_be_used_is_refused_in_our_own_words(net, postgres, tmp_path):
    url = postgres.new_database()
    (tmp_path / "noise.db").write_bytes(b"noise" * 1000)
    postgres.execute("CREATE ROLE guest LOGIN")
    for given, cause in {
        url + "x": "no database of that name",
        url.replace("peerd@", "nobody@"): "refused the login",
        url.replace("peerd@", "guest@"): "may not create",
        url + "?colour=red": "an option that PostgreSQL does not know",
        f"postgresql://peerd@{reserved_address(net.stack)}/x": "nothing is listening there",
        f"sqlite:///{tmp_path}/noise.db": "is no database",
        f"sqlite:///{tmp_path}/no/folder.db": "cannot be opened",
        "mysql://x/y": "--database takes",
    }.items():
        with pytest.raises(PeerdError, match=cause) as caught:
            await net.mediator(database=given)
        assert not re.search("FATAL|psycopg|sqlite3|TCP/IP", str(caught.value))


@pytest.mark.guard("an old SQLite")
async def test_an_sqlite_that_is_too_old_is_refused_by_name(net, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(PeerdError, match=r"has SQLite 3\.34\.1, .* needs SQLite 3\.35"):
        await net.mediator()
    assert not list(net.folder.rglob("mediator.db"))


async def test_a_migrated_database_has_the_columns_of_a_new_one(net, tmp_path):
    def columns(path):
        with closing(sqlite3.connect(path)) as db:
            query = "SELECT t.name, c.name, c.`notnull` FROM sqlite_master t, pragma_table_info(t.name) c"
            return db.execute(f"{query} ORDER BY t.name, c.cid").fetchall()

    new = await net.mediator()
    with closing(sqlite3.connect(old := tmp_path / "old.db")) as db:
        db.executescript((Path(__file__).parents[1] / "data/mediator-format-1.sql").read_text())
        with db:
            db.execute("UPDATE mediator SET key = ?", (new.id,))
    await net.mediator(database=f"sqlite:///{old}", key=new.home.key)
    assert columns(old) == columns(new.home.mediator_database)


async def test_long_lists_leave_connections_for_other_calls(net, postgres, monkeypatch):
    mediator = await net.mediator(database=postgres.new_database())
    *listers, other = await logged_in(net.stack, mediator, 7)
    begun, may_end = [], threading.Event()
    monkeypatch.setattr(database, "_ANSWER_SECONDS", 3600)
    monkeypatch.setattr(catalogue, "register", lambda *_: (begun.append(1), may_end.wait(60)))
    arrived = []
    mediator.service.server.called.subscribe(arrived.append)
    lists = asyncio.gather(*(each.call(mediator, mediation.REGISTER, Registration()) for each in listers))
    try:
        await eventually(lambda: begun and len(arrived) == len(listers))
        await other.call(mediator, mediation.BEAT, Beat(seconds=600))
        assert len(begun) == 1
    finally:
        may_end.set()
        await lists
