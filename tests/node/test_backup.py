"""`peerd backup` and `restore`."""

import hashlib
import io
import json
import os
import signal
import stat
import sys
import zipfile

import pytest

from peerd.base.errors import Conflict, InvalidInput, NotFound, PeerdError
from peerd.base.program.home import BACKUP_MAGIC, Home
from peerd.node.backup import back_up, restore
from tests.support.homes import founder, invited
from tests.support.processes import run

# `peerd`, killed at its Nth sync of a file or a folder.
KILLED = """
import itertools, os, sys
from peerd.cli.main import main
syncs, last = itertools.count(1), int(sys.argv.pop(1))
os.fsync = lambda _: next(syncs) == last and os.kill(os.getpid(), 9)
main()
"""


def killed(sync, *arguments):
    run(sync, *arguments, program=(sys.executable, "-c", KILLED), status=-signal.SIGKILL)


@pytest.fixture
async def saved(net, tmp_path):
    """A peer and its backup, which is alone in its folder."""
    peer = await net.peer()
    (file := tmp_path / "backups/peer").parent.mkdir()
    back_up(peer.home, file)
    return peer, file


@pytest.mark.parametrize("running", [True, False])
def test_a_restored_home_has_the_key_the_secret_and_the_state(processes, tmp_path, running):
    (old := tmp_path / "daemon-0/home").mkdir(parents=True)
    (old / "private").mkdir()
    (old / "private/secret").write_text("sesame")
    (old / "config.toml").write_text(f'network_secret_file = "{old}/private/secret"')
    peer = processes.peer()
    peer.api("POST", "/v1/filters", {"name": "*.exe", "private": True})
    if not running:
        peer.kill()
    assert "does not hold" in peer.cli("backup", file := tmp_path / "saved").stderr
    assert stat.S_IMODE(file.stat().st_mode) == 0o600 and "api.json" not in zipfile.ZipFile(file).namelist()
    peer.kill()
    old.rename(tmp_path / "lost")
    key, peer.home = peer.id, tmp_path / "new place/hôme"
    assert peer.json("restore", file)["id"] == key
    assert not [each for each in peer.home.rglob("*") if each.stat().st_mode & 0o077]
    assert peer.start().id == key and peer.api("GET", "/v1/status")["access"] == "secret"
    assert [each["name"] for each in peer.api("GET", "/v1/filters")["items"]] == ["*.exe"]


async def test_a_restored_member_and_a_restored_mediator_are_who_they_were(net, tmp_path):
    member, mediator = await invited(net, await founder(net)), await net.mediator()
    member.settings["invite"] = None
    for service in (member, mediator):
        key, file = service.id, tmp_path / service.id
        back_up(service.home, file)
        await service.stop()
        restore(file, new := Home(tmp_path / f"new-{key}"))
        service.home = new
        await service.start()
        assert service.id == key
    await net.acquainted()


async def test_a_killed_backup_leaves_the_earlier_one_and_nothing_else(saved):
    peer, file = saved
    earlier = file.read_bytes()
    killed(1, "backup", file, "--home", peer.home.path)
    assert os.listdir(file.parent) == [file.name] and file.read_bytes() == earlier


@pytest.mark.guard("a restore that was cut short")
async def test_a_killed_restore_starts_no_daemon_and_can_be_repeated(saved, tmp_path):
    peer, file = saved
    await peer.stop()
    key, peer.home = peer.id, Home(tmp_path / "new")
    killed(6, "restore", file, "--home", peer.home.path)
    with pytest.raises(PeerdError, match="cut short"):
        await peer.start()
    restore(file, peer.home)
    await peer.start()
    assert peer.id == key


@pytest.mark.guard("a backup replaces only a backup")
async def test_a_backup_replaces_only_a_backup_of_its_key_and_only_by_a_sound_one(net, saved, tmp_path):
    peer, file = saved
    back_up(peer.home, file)
    earlier = file.read_bytes()
    for target in (peer.home.key, tmp_path):
        with pytest.raises(Conflict, match="is no backup"):
            back_up(peer.home, target)
    with pytest.raises(Conflict, match="another key"):
        back_up((await net.peer()).home, file)
    with pytest.raises(NotFound, match="nothing to back up"):
        back_up(Home(tmp_path / "mistyped"), file)
    await peer.stop()
    peer.home.database.write_bytes(peer.home.database.read_bytes()[:-4096] + bytes(4096))
    with pytest.raises(PeerdError, match="is damaged"):
        back_up(peer.home, file)
    assert file.read_bytes() == earlier


async def test_a_restore_needs_an_empty_home(saved, tmp_path):
    peer, file = saved
    await peer.stop()
    with pytest.raises(Conflict, match="not empty"):
        restore(file, peer.home)
    (tmp_path / "new/downloads").mkdir(parents=True)
    assert restore(file, Home(tmp_path / "new")).id == peer.id


def made_by_hand(names, **label):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(
            "backup.json", json.dumps({"id": None, "home": "", "made_at": 0, "files": names} | label)
        )
        archive.writestr(f"home/{names[0]}", "text")
    return BACKUP_MAGIC + hashlib.sha256(packed.getvalue()).digest() + packed.getvalue()


@pytest.mark.guard("a backup's checksum")
@pytest.mark.guard("a backup stays inside the home")
async def test_a_damaged_or_foreign_archive_restores_nothing(saved, tmp_path):
    _, file = saved
    good = file.read_bytes()
    for data, cause in (
        (b"", "not a file that"),
        (good[good.index(b"PK\3\4") :], "not a file that"),
        (good[:-1], "damaged or cut short"),
        (good[:900] + bytes([good[900] ^ 1]) + good[901:], "damaged or cut short"),
        (made_by_hand(["../outside"]), "no part of a home"),
        (made_by_hand([f"{tmp_path}/outside"]), "no part of a home"),
        (made_by_hand(["key.pem"], format=2), "newer peerd"),
        (made_by_hand(["key.pem", "absent"]), "malformed"),
    ):
        file.write_bytes(data)
        with pytest.raises(InvalidInput, match=cause):
            restore(file, Home(tmp_path / "new"))
        assert {each.name for each in tmp_path.glob("new/*")} <= {"lock"}
        assert not (tmp_path / "outside").exists()
