"""What earlier versions stored opens whole. Each format has a dump in tests/data."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mediator.store import schema
from peerd.base.errors import PeerdError
from peerd.store import graph_file, state, verdicts
from peerd.store.database import open_database
from peerd.store.schema import STEPS
from peerd.transport.identity import Identity
from tests.support.graphs import Shop
from tests.support.mediated import check_replay
from tests.support.nodes import sha256

DATA = Path(__file__).parents[1] / "data"


def restore(dump, database, *, forget_addresses=False):
    database.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(database)) as db, db:
        db.executescript((DATA / dump).read_text())
        if forget_addresses:  # so that a peer does not dial those that it remembers
            db.execute("UPDATE records SET body = CAST('{}' AS BLOB) WHERE section = 'presence'")


@pytest.mark.parametrize("version", range(1, len(STEPS) + 1))
@pytest.mark.guard("a released home hides its folders")
async def test_a_peers_home(net, version):
    path = net.folder / "peer-0/home/state.db"
    restore(f"peer-format-{version}.sql", path, forget_addresses=True)
    Identity.stored_at(path.with_name("key.pem"), "")
    peer = await net.peer()
    assert not (await peer.api("GET", "/v1/shares"))["shows_folders"]
    [provider] = [item for item in (await peer.trust()).values() if item["stance"] == "pinned"]
    assert (provider["good"], provider["bad"], provider["global"] > 0) == (1, 1, True)
    stored = await peer.node._database.run(verdicts.on_files, [sha256(b"noise")])
    assert [(row.name, row.basis) for row in stored] == [("fake.ogg", "user")] and provider["unchecked"] == 1
    assert [(each["name"], each["state"]) for each in (await peer.api("GET", "/v1/downloads"))["items"]] == [
        ("fake.ogg", "done"),
        ("song.ogg", "done"),
    ]
    rules = {
        (each["source"], each["sha256"] or each["name"])
        for each in (await peer.api("GET", "/v1/filters"))["items"]
    }
    assert rules >= {("personal", "*.exe"), ("personal", sha256(b"noise")), ("x", "ab" * 32)}


@pytest.mark.parametrize("version", range(1, len(graph_file.STEPS) + 1))
async def test_a_graphs_file(net, version):
    restore(f"graph-format-{version}.sql", net.folder / "peer-0/home/graph-shop.db")
    shop = Shop(await net.peer(listen="off"))
    await shop.rate(("order-3", "Zoë", "bob", 2))
    assert await shop.rows() == [
        ("order-1", "ann", "Zoë", 4.5, 1.7e9),
        ("order-3", "Zoë", "bob", 2, 1.7e9 + 60.5),
    ]
    assert (await shop.api("GET")).items() >= {"scale": [1, 5], "pretrust": {"ann": 1}, "ids": 3}.items()


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
async def test_a_mediators_database(net, version):
    restore(f"mediator-format-{version}.sql", path := net.folder / "mediator.db")
    owner = await net.mediator()  # the dump's key is not kept, so the database is handed to a new one
    await owner.stop()
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE mediator SET key = ?", (owner.id,))
    mediator = await net.mediator(database=f"sqlite:///{path}", key=owner.home.key)
    assert sorted(round(each["bad"]) for each in (await mediator.trust()).values()) == [1, 2]
    assert [line.kind for line in check_replay(f"sqlite:///{path}", "fair")] == [
        "verdict",
        "verdict",
        "correction",
    ]


async def test_a_migration_keeps_the_data_and_one_that_fails_changes_nothing(tmp_path):
    path = tmp_path / "state.db"
    async with open_database(path) as database:
        await database.run(state.put, "kept", [1])
    with pytest.raises(PeerdError, match="left as it is"):
        async with open_database(path, [*STEPS, "DELETE FROM state; SELECT nonsense"]):
            pass
    async with open_database(path, [*STEPS, "ALTER TABLE rules ADD COLUMN note TEXT"]) as database:
        assert await database.run(state.get, "kept") == [1]
        assert await database.run(lambda db: db.execute("SELECT count(note) FROM rules").fetchone()) == (0,)
