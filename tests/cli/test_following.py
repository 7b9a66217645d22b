"""Keeping up with a friend's folder, by the commands."""

import json

from click.testing import CliRunner

from peerd.base.program.client import Api
from peerd.cli.follows import new
from tests.support.albums import shown_at
from tests.support.nodes import write_files
from tests.support.waiting import wait_until

FILES = {"Band/Album/01.flac": b"one", "Band/Album/notes.txt": b"notes"}


def test_get_new_follow_and_revert(processes, tmp_path):
    ana = processes.peer("--name", "ana", files=FILES)
    ben, music = processes.peer(join=ana), tmp_path / "music"
    ben.await_peers(1)
    assert "share/Band/Album/01.flac" in ben.cli("new", "ana", "--since", "1h").stdout
    first = ben.cli("get", "--folder", "Band", "--to", "music", "--only", "*.FLAC", cwd=tmp_path)
    assert first.stdout == f"{music}/Band\n" and shown_at(music) == {"Band/Album/01.flac": b"one"}
    again = ben.cli("get", "--folder", "Band", "--to", music).stderr
    assert "1 new, 0 updated, 5 B" in again and "notes.txt" in again and "01.flac" not in again
    assert "Up to date: 2 files" in ben.cli("get", "--folder", "Band", "--to", music).stderr

    follow = ben.cli("follow", "Band", "--from", "ana", "--to", music).stdout.split()[-1]
    write_files(ana.share, changed := {"Band/Album/notes.txt": b"locked"})
    wait_until(lambda: shown_at(music) == FILES | changed and "up to date" in ben.cli("follows").stdout)
    assert "0 new, 1 updated" in ben.cli("downloads").stdout
    version, *_, path = ben.cli("versions", music).stdout.splitlines()[1].split()
    for command in (["revert"], ["share", "add"], ["share", "remove"]):
        assert "path is empty" in ben.cli(*command, "", cwd=music, status=2).stderr
    assert ben.cli("revert", version).stdout == f"{path}\n" and shown_at(music) == FILES
    assert ben.cli("revert", path).stdout == f"{path}\n" and shown_at(music) == FILES | changed
    assert (
        "No longer following" in ben.cli("unfollow", follow[:6]).stdout and not ben.json("follows")["items"]
    )

    assert "needs --folder" in ben.cli("get", "notes", "--only", "*", status=2).stderr
    assert "private state" in ben.cli("get", "notes", "--to", ben.home, status=2).stderr
    for wrong in (["unfollow", follow], ["follow", "none", "--from", "ana"], ["revert", tmp_path / "none"]):
        ben.cli(*wrong, status=3)


def test_new_names_a_member_that_gave_no_answer_for_a_later_page(monkeypatch, tmp_path):
    pages = [{"items": [], "hidden": 0, "unreached": peers} for peers in (["cy"], ["ben", "cy"])]
    monkeypatch.setattr(Api, "__init__", lambda *_: None)
    monkeypatch.setattr(Api, "pages", lambda *_, **query: iter(pages))
    done = CliRunner().invoke(new, ["--json", "--home", str(tmp_path)], catch_exceptions=False)
    assert json.loads(done.stdout)["unreached"] == ["ben", "cy"]
