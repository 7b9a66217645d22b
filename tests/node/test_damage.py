"""A home that has lost a part names it, and starts afresh only when the user asks."""

import base64
import json
import sqlite3
from contextlib import closing

import pytest

from peerd.base.errors import PeerdError
from tests.support.homes import founder, invited, link_from
from tests.support.processes import run

PAGE = 4096


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def zero_a_page(path):
    """That of the last table, which a start need not read."""
    with closing(sqlite3.connect(path)) as db:
        (page,) = db.execute("SELECT max(rootpage) FROM sqlite_master WHERE type = 'table'").fetchone()
    overwrite(path, (page - 1) * PAGE, bytes(PAGE))


def lose_the_log(path):
    """What is left of a young database that is copied without its write-ahead log."""
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode = WAL")


def change_one_bit(path):
    begin, body, end = path.read_bytes().splitlines()
    key = bytearray(base64.b64decode(body))
    key[-1] ^= 1
    path.write_bytes(b"\n".join([begin, base64.b64encode(key), end, b""]))


DAMAGES = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "overwritten": lambda path: overwrite(path, 0, b"rubbish " * 8),
    "page": zero_a_page,
    "log": lose_the_log,
    "bit": change_one_bit,
}
CASES = [
    *(("database", damage) for damage in ("missing", "empty", "overwritten", "page", "log")),
    *(("key", damage) for damage in ("missing", "empty", "overwritten", "bit")),
]


def essentials(home):
    return {path.name: path.read_bytes() for kind in ("*.db", "*.pem") for path in home.path.glob(kind)}


@pytest.mark.parametrize("program", ["peer", "mediator"])
@pytest.mark.parametrize(("part", "damage"), CASES)
@pytest.mark.guard("the same key")
@pytest.mark.guard("a damaged page")
async def test_the_damage_is_named_with_the_way_back(net, program, part, damage):
    service = await getattr(net, program)()
    await service.stop()
    home = service.home
    path = home.key if part == "key" else home.database if program == "peer" else home.mediator_database
    DAMAGES[damage](path)
    before = essentials(home)
    with pytest.raises(PeerdError, match=rf"(?s){path}.*peerd restore.*peerd reset"):
        await service.start()
    assert essentials(home) == before


@pytest.mark.parametrize("name", ["key.pem", "state.db"])
@pytest.mark.guard("a used file is not made anew")
async def test_a_loss_is_seen_in_the_home_of_an_earlier_release_too(net, name):
    peer = await net.peer()
    await peer.stop()
    (peer.home.path / "home.json").unlink(missing_ok=True)
    peer.home.downloads.mkdir(exist_ok=True)
    (peer.home.path / name).unlink()
    with pytest.raises(PeerdError, match=f"{name} is missing"):
        await peer.start()


@pytest.mark.parametrize("name", ["key.pem", "state.db"])
async def test_a_reset_starts_afresh_and_deletes_nothing(net, name):
    top = await founder(net)
    peer = await invited(net, top)
    await peer.stop()
    key, kept = peer.id, peer.home.database.read_bytes()[16:]
    overwrite(peer.home.path / name, 0, b"rubbish " * 2)
    run("reset", "--home", peer.home.path)
    (aside,) = peer.home.path.glob("set-aside/*/state.db")
    assert aside.read_bytes()[16:] == kept
    await peer.start(invite=await link_from(top) if name == "key.pem" else None)
    assert (peer.id == key) == (name == "state.db") and peer.node.access.admits(peer.id)


@pytest.mark.parametrize("damage", ["missing", "empty"])
@pytest.mark.guard("a reset that would mend nothing")
async def test_a_reset_keeps_a_sound_state_when_the_membership_is_what_is_lost(net, damage):
    peer = await founder(net)
    await peer.stop()
    DAMAGES[damage](peer.home.charter)
    refused = run("reset", "--home", peer.home.path, status=2 if damage == "missing" else 1)
    assert "network.json" in refused.stderr and peer.home.database.exists()
    overwrite(peer.home.database, 0, b"rubbish " * 2)
    run("reset", "--home", peer.home.path)
    assert not peer.home.database.exists()


@pytest.mark.parametrize("damage", ["missing", "empty", "founder", "grant"])
@pytest.mark.guard("a lost charter")
async def test_a_lost_membership_is_named_and_opens_nothing(net, damage):
    top = await founder(net)
    peer = await invited(net, top)
    await peer.stop()
    path = peer.home.charter
    charter = json.loads(path.read_text())
    if damage in DAMAGES:
        DAMAGES[damage](path)
    else:
        changed = charter if damage == "founder" else charter["roll"]["grants"][0]
        changed["founder" if damage == "founder" else "member"] = (await net.stranger()).id
        path.write_text(json.dumps(charter))
    with pytest.raises(PeerdError, match=r"(?s)network\.json is (missing|damaged).*peerd restore.*--invite"):
        await peer.start(invite=None, open=True)
    path.unlink(missing_ok=True)
    await peer.start(invite=await link_from(top), open=False)
    await net.acquainted()
