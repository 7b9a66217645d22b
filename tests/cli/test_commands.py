"""The commands, against daemons in processes of their own."""

import hashlib
import json
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from subprocess import PIPE, Popen

import pytest

from peerd import __version__
from peerd.base.errors import PeerdError
from peerd.base.program import client
from peerd.base.program.home import Home
from tests.support.albums import ALBUMS, below, tree_at
from tests.support.nodes import SCANNER, write_files
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until

PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def test_a_session(processes):
    honest = processes.peer(files={"song.ogg": b"music", "song live.ogg": b"live"})
    polluter = processes.peer(files={"song.ogg": b"EVIL"}, join=honest)
    user = processes.peer("--scanner", SCANNER, join=honest)
    user.await_peers(2)
    assert user.cli("search", "SONG", "ogg").stdout.count(".ogg") == 3
    assert "song live.ogg" in user.cli("get", "song", status=2).stderr
    assert "no peer offers" in user.cli("get", "nothing", status=3).stderr
    assert user.json("get", "song.ogg", "--from", polluter.id[:8], status=4)["state"] == "refused"
    assert Path(user.cli("get", "song.ogg").stdout.strip()).read_bytes() == b"music"
    assert "You gave it 0 good verdicts and 1 bad verdict." in user.cli("trust", polluter.id[:8]).stdout
    assert user.cli("trust").stdout.splitlines()[1].startswith(honest.id[:10])
    assert user.json("trust", polluter.id, "--block")["distrusted"]
    assert "is rated bad" in user.cli("rate", "song.ogg", "bad").stdout
    assert "1 result hidden" in user.cli("search", "song.ogg").stderr
    for command in ("peers", "downloads"):
        assert user.json(command) == user.api("GET", f"/v1/{command}")
    for command in (["status"], ["peers"], ["files"], ["downloads"], ["filter", "list"], ["ui"]):
        assert (honest if command == ["files"] else user).cli(*command).stdout
    assert all(json.loads(line)["event"] for line in user.log.read_text().splitlines())
    assert user.stop() == 0 and "without waiting" not in user.log.read_text()
    assert "no daemon is running" in user.cli("status", status=1).stderr


def test_a_command_waits_for_a_daemon_that_is_starting(processes, tmp_path, monkeypatch):
    peer, starting = processes.peer(), Home(tmp_path / "starting")

    def waiting_command():
        command = Popen([*PEERD, "status", "--home", starting.path], stdout=PIPE, stderr=PIPE, text=True)
        assert "Waiting" in command.stderr.readline()
        return command

    with starting.locked():
        with waiting_command() as served, starting.announcing(peer.url, peer.token):
            assert peer.id in served.communicate()[0]
        monkeypatch.setattr(client, "_START_SECONDS", 0)
        with pytest.raises(PeerdError, match="still starting"):
            client.Api(starting)
        given_up = waiting_command()
    assert "no daemon is running" in given_up.communicate()[1]


def test_an_album_is_found_browsed_fetched_paused_and_rated(processes, tmp_path):
    friend = processes.peer("--upload-limit", "20kB")
    user = processes.peer(join=friend)
    write_files(tmp_path / "Music", ALBUMS)
    assert "as Music" in friend.cli("share", "add", "Music", cwd=tmp_path).stdout
    assert "No such file" in friend.cli("share", "add", "Muisc", cwd=tmp_path, status=3).stderr
    friend.await_files(len(ALBUMS))
    found = user.cli("search", "motorhead", "--ext", "flac", "--max-size", "1MB")
    assert [line.split()[0] for line in found.stdout.splitlines()[1:]] == [
        *("Music/Motörhead/Bomber/", "01.flac", "Music/Motörhead/Overkill/", "01.flac")
    ]
    assert user.cli("browse", friend.id[:6], "Music/Motörhead").stdout.splitlines()[1].startswith("Bomber/")
    assert "Music/Motörhead/Bomber/01.flac" in user.cli("get", "01.flac", status=2).stderr
    key = user.cli("get", "--folder", "motorhead", "--no-wait").stdout.strip()
    wait_until(lambda: "whole show.flac" in friend.cli("uploads").stdout)
    wait_until(lambda: "left" in user.cli("downloads").stdout)
    assert user.cli("pause").stdout == "Paused Motörhead/\n"
    friend.stop(), friend.set_flag("--upload-limit", "0"), friend.start()
    user.cli("resume", key[:6])
    assert user.api("GET", f"/v1/downloads/{key}?wait=60")["state"] == "done"
    again = user.cli("get", "--folder", "Music/Motörhead")
    assert "6 files" in again.stderr and tree_at(Path(again.stdout.strip()).parent) == below(
        ALBUMS, "Motörhead"
    )
    assert "(6 files)" in user.cli("rate", "motorhead", "good").stdout
    friend.cli("share", "remove", "Music")
    assert "Music" not in friend.cli("share", "list").stdout


def test_odd_names_pass_through_an_ascii_daemon_and_reach_no_terminal_raw(processes):
    names = {"東京.txt": b"1", b"latin\xe9.txt": b"2", "\x1b[31mred\n[bold].txt": b"3"}
    provider = processes.peer("--log-format", "text", files=names, env=ASCII)
    user = processes.peer("--log-format", "text", join=provider, env=ASCII)
    shown = user.cli("search", "txt", env=ASCII).stdout
    assert "\x1b" not in shown and r"\x1b[31mred\n[bold].txt" in shown
    for word in ("東京", "latin", "red"):
        user.cli("get", word, env=ASCII)
    assert (user.home / "downloads/東京.txt").read_bytes() == b"1"
    assert "\x1b" not in user.log.read_text() + user.cli("downloads").stdout


def test_clocks_nine_hours_apart_make_no_difference(processes):
    def skewed(hours):
        code = (
            f"import time; now = time.time; time.time = lambda: now() + {hours} * 3600; "
            "from peerd.cli.main import main; main()"
        )
        return sys.executable, "-c", code

    provider = processes.peer(files={"a": b"1"}, program=skewed(9))
    rater, on_time, behind = (processes.peer(join=provider, program=skewed(hours)) for hours in (18, 0, -9))
    assert rater.get(name="a")["state"] == "done"
    rater.cli("rate", "a", "bad")
    wait_until(lambda: all(peer.trust()[provider.id]["score"] < 0.2 for peer in (on_time, behind)))
    assert behind.trust()[provider.id]["score"] == pytest.approx(
        on_time.trust()[provider.id]["score"], abs=1e-4
    )


def test_export_then_import_gives_the_same_rules(processes, tmp_path):
    first, second = processes.peer(), processes.peer()
    for flags in (
        ["--sha256", "AB" * 32],
        ["--name", "*.exe"],
        ["--name", "# odd"],
        ["--keyword", "é", "--size", "1kB-", "--private"],
        ["--peer", first.id, "--allow"],
    ):
        first.cli("filter", "add", *flags)
    (exported := tmp_path / "rules.txt").write_text(
        first.cli("filter", "export").stdout + "not a rule\n", "utf-16"
    )
    assert "line 6" in second.cli("filter", "import", exported, status=2).stderr
    before, after = (
        [{**rule, "author": None} for rule in peer.json("filter", "list")["items"]]
        for peer in (first, second)
    )
    assert before == after and len(after) == 5
    second.cli("filter", "remove", after[0]["id"][:6])
    second.cli("filter", "remove", after[0]["id"], status=3)


def test_a_taken_port_and_a_taken_home(processes, tmp_path):
    running = processes.peer()
    assert "another daemon is already running" in running.cli("run", *PORTS, status=1).stderr
    assert running.json("status")["id"] == running.id
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flag in ("--listen", "--api"):
            ports = (
                f"{each}=127.0.0.1:{taken.getsockname()[1] * (each == flag)}"
                for each in ("--listen", "--api")
            )
            refusal = run("run", "--home", tmp_path / "new", *ports, status=1).stderr
            assert "already in use" in refusal and flag in refusal
    running.kill()
    assert "no daemon is running" in running.cli("trust", status=1).stderr


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        (["--scheme", "best"], {}, "--scheme: unknown scheme 'best'"),
        (["--join", "nowhere"], {}, "not HOST:PORT"),
        (["--scanner", "no-such-program"], {}, "not a program"),
        ([], {"PEERD_NETWORK_SECERT": "x"}, "did you mean PEERD_NETWORK_SECRET"),
        ([], {"PEERD_NETWORK_SECRET": ""}, "is empty"),
        ([], {"PEERD_DAMPING": "nan"}, "PEERD_DAMPING"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, flags, env, cause):
    assert cause in run("run", "--home", tmp_path, *PORTS, *flags, env=env, status=2).stderr


def test_state_from_a_newer_version_and_a_damaged_key_are_left_untouched(processes):
    peer = processes.peer()
    peer.stop()

    def contents():
        return {
            path: hashlib.sha256(path.read_bytes()).digest()
            for path in peer.home.rglob("*")
            if path.is_file()
        }

    (peer.home / "key.pem").write_text("damaged")
    assert "not an Ed25519 key" in peer.cli("run", *PORTS, status=1).stderr
    assert (peer.home / "key.pem").read_text() == "damaged"
    with closing(sqlite3.connect(peer.home / "state.db")) as db:
        db.execute("PRAGMA user_version = 999")
    before = contents()
    assert "from a newer peerd" in peer.cli("run", *PORTS, status=1).stderr
    assert contents() == before


def test_version_and_completion():
    assert run("--version").stdout == f"peerd {__version__}\n"
    assert "complete -o" in run("completion", "bash").stdout
    completing = {"_PEERD_COMPLETE": "bash_complete", "COMP_WORDS": "peerd run --sca", "COMP_CWORD": "2"}
    assert "--scanner" in run(env=completing).stdout


def test_a_client_command_does_not_load_the_daemon(tmp_path):
    loaded = run("trust", "--home", tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"}, status=1).stderr
    assert "click" in loaded and not any(
        heavy in loaded for heavy in ("numpy", "aiohttp", "pydantic", "cryptography")
    )
