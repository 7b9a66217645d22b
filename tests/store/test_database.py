"""Calls that wait together are committed together, and still succeed or fail each by itself."""

import asyncio
import threading

from peerd.base.errors import OwnFault
from peerd.store import state
from peerd.store.database import open_database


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
