"""Calls that wait together are committed together, and still succeed or fail each by itself."""

import asyncio
import sqlite3
import threading
from contextlib import closing

import pytest

from peerd.base.errors import OwnFault
from peerd.store import state
from peerd.store.database import open_database
from tests.support.waiting import eventually


async def together(database, *calls):
    release = threading.Event()
    blocked = asyncio.create_task(database.run(lambda db: release.wait()))
    waiting = [asyncio.create_task(database.run(*call)) for call in calls]
    asyncio.get_running_loop().call_soon(release.set)
    return (await asyncio.gather(blocked, *waiting, return_exceptions=True))[1:]


async def test_waiting_calls_share_one_commit_and_keep_their_order(tmp_path):
    async with open_database(tmp_path / "state.db") as database:
        statements = []
        await database.run(lambda db: db.set_trace_callback(statements.append))
        outcomes = await together(database, *[(state.put, "key", n) for n in range(20)], (state.get, "key"))
    assert outcomes[-1] == 19 and statements.count("COMMIT") == 1


async def test_a_failing_call_undoes_its_own_changes_and_no_others(tmp_path):
    def half_done(db):
        state.put(db, "b", 2)
        db.execute("SELECT nothing FROM nowhere")

    async with open_database(tmp_path / "state.db") as database:
        first, failure, last = await together(
            database, (state.put, "a", 1), (half_done,), (state.put, "c", 3)
        )
    assert (first, type(failure), last) == (None, OwnFault, None)
    async with open_database(tmp_path / "state.db") as database:
        assert [await database.run(state.get, key) for key in "abc"] == [1, None, 3]


def codes(database):
    return [problem.code for problem in database.problems()]


async def test_a_lock_is_a_problem_that_ends_by_itself(tmp_path, logs):
    async with open_database(tmp_path / "state.db") as database:
        await database.run(lambda db: db.execute("PRAGMA busy_timeout = 0").fetchall())
        with closing(sqlite3.connect(tmp_path / "state.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(OwnFault, match="locked"):
                await database.run(state.put, "key", 1)
            assert await database.run(state.get, "key") is None and codes(database) == ["database-locked"]
        await eventually(lambda: not codes(database))


async def test_damage_that_is_met_while_running_stays_a_problem(tmp_path, logs):
    async with open_database(path := tmp_path / "state.db") as database:
        root = "SELECT rootpage FROM sqlite_master WHERE name = 'rules'"
        (page,) = await database.run(lambda db: db.execute(root).fetchone())
    async with open_database(path) as database:
        with path.open("r+b") as file:
            file.seek((page - 1) * 4096)
            file.write(bytes(4096))
        with pytest.raises(OwnFault, match="damaged"):
            await database.run(lambda db: db.execute("SELECT * FROM rules").fetchall())
        await database.run(state.put, "key", 1)
        assert codes(database) == ["database-damaged"]
