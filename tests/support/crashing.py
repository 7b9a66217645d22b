"""SIGKILL at random moments of downloading, rating, undoing and backing up."""

import http.client
import os
import shutil
import sqlite3
import stat
import subprocess
import sys
import threading
from collections import Counter
from contextlib import closing, suppress
from random import Random

from peerd.base.program.home import Home
from peerd.node.backup import restore
from tests.support.albums import tree_at
from tests.support.nodes import sha256
from tests.support.waiting import wait_until


def kill_repeatedly(processes, downloads, kills, seed):
    rng = Random(seed)
    files = {f"file-{n}.bin": rng.randbytes(rng.choice([0, 900, 40_000, 3_000_000]) + n) for n in range(40)}
    provider = processes.peer(files=files)
    peer = processes.peer("--downloads", downloads, join=provider)
    queued, done, ratings = set(), set(), {}  # what the daemon has acknowledged
    acknowledged = 0
    for _ in range(kills):
        peer.await_peers(1)
        killer = threading.Timer(rng.uniform(0, 0.5), peer.kill)
        killer.start()
        with suppress(OSError, http.client.HTTPException, ValueError):
            while True:
                name = rng.choice(list(files))
                digest = sha256(files[name])
                ratings.pop(digest, None)
                (downloads / name).unlink(missing_ok=True)  # or it would not be fetched again
                queued.add(key := peer.api("POST", "/v1/downloads", {"name": name, "force": True})["id"])
                download = peer.api("GET", f"/v1/downloads/{key}?wait=60")
                assert download["state"] == "done", download
                done.add(key)
                verdict = rng.choice(["good", "bad"])
                peer.api("POST", "/v1/verdicts", {"sha256": digest, "verdict": verdict})
                ratings[digest] = key, verdict == "good"
                acknowledged += 1
        killer.join()
        for path in downloads.glob("[!.]*"):
            assert path.read_bytes() == files.get(path.name), f"{path.name} is not the file of that name"
        peer.start()
        for key in queued:  # the one that was cut off goes on, and the others are still done
            assert peer.api("GET", f"/v1/downloads/{key}?wait={60 * (key not in done)}")["state"] == "done"
        queued.clear()
        wait_until(
            lambda: all("quarantine" in path.name and os.listdir(path) for path in downloads.glob(".*"))
        )
        placed = set(map(str, downloads.glob("[!.]*")))
        with closing(sqlite3.connect(f"file:{peer.home}/state.db?mode=ro", uri=True)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            stored = dict(db.execute("SELECT download, good FROM verdicts"))
            recorded = {os.fsdecode(path) for (path,) in db.execute("SELECT path FROM received")}
        assert done <= set(stored) and placed <= recorded
        assert all(stored[download] == good for download, good in ratings.values())
    assert "Traceback" not in peer.log.read_text()
    return {"downloads": len(done), "ratings": acknowledged}


def kill_during_folders(processes, downloads, kills, seed):
    """Only a kill that finds the folder unfinished counts."""
    rng = Random(seed)
    sizes = [rng.choice([0, 10, 9000, 40_000]) for _ in range(1200)] + [1 << 20, 3_000_000, 5_000_000]
    rng.shuffle(sizes)
    files = {f"set/{n % 7}/{n % 3}/{n}.bin": rng.randbytes(size) for n, size in enumerate(sizes)}
    provider = processes.peer(files=files)
    peer = processes.peer("--downloads", downloads, join=provider)
    folders, killed, part_way = 0, 0, 0
    while killed < kills:
        peer.await_peers(1)
        route = f"/v1/downloads/{peer.api('POST', '/v1/downloads', {'folder': 'set'})['id']}"
        while (
            killed < kills and peer.api("GET", f"{route}?wait={rng.uniform(0, 0.25):.3f}")["state"] != "done"
        ):
            peer.kill()
            named = {path: data for path, data in tree_at(downloads).items() if not path.startswith(".")}
            assert named.items() <= files.items(), "a file under a final name is not the source's"
            with closing(sqlite3.connect(f"file:{peer.home}/state.db?mode=ro", uri=True)) as db:
                recorded = {os.fsdecode(path) for (path,) in db.execute("SELECT path FROM received")}
            assert {str(downloads / path) for path in named} <= recorded
            killed, part_way = killed + 1, part_way + (0 < len(named) < len(files))
            peer.start()
        assert peer.api("GET", f"{route}?wait=60")["state"] == "done"
        assert tree_at(downloads) == files and os.listdir(downloads) == ["set"]
        assert all(
            (downloads / path).stat().st_mtime_ns == (provider.share / path).stat().st_mtime_ns
            for path in files
        )
        assert peer.trust()[provider.id]["bad"] == 0
        shutil.rmtree(downloads / "set")
        folders += 1
    assert "Traceback" not in peer.log.read_text()
    return {"kills": killed, "with part of the tree in place": part_way, "folders": folders}


_BACK_UP_FOR_EVER = """
import sys
from pathlib import Path
from peerd.base.program.home import Home
from peerd.node.backup import back_up
while True:
    back_up(Home(Path(sys.argv[1])), Path(sys.argv[2]))
    print(flush=True)
"""


def kill_during_everything(processes, downloads, kills, seed):
    """Each kill hits a download, a bad verdict or its undoing, and a backup that runs beside them."""
    rng = Random(seed)
    sizes = [rng.choice([0, 900, 40_000]) for _ in range(150)] + [2_000_000]
    files = {f"set/{n % 5}/{n}.bin": rng.randbytes(size) for n, size in enumerate(sizes)}
    provider = processes.peer(files=files)
    peer = processes.peer("--downloads", downloads, join=provider)
    (backups := peer.folder / "backups").mkdir()
    backing_up = [sys.executable, "-c", _BACK_UP_FOR_EVER, peer.home, backups / "peer.backup"]
    hit, state = Counter(), "absent"  # as last acknowledged: absent, good or bad

    def act(action):
        if action == "download":
            shutil.rmtree(downloads / "set", ignore_errors=True)
            key = peer.api("POST", "/v1/downloads", {"folder": "set"})["id"]
            assert peer.api("GET", f"/v1/downloads/{key}?wait=60")["state"] == "done"
        else:
            peer.api("POST", "/v1/verdicts", {"name": "set", "verdict": action})
        return "bad" if action == "bad" else "good"

    for _ in range(kills):
        peer.await_peers(1)
        with subprocess.Popen(backing_up, stdout=subprocess.PIPE) as backup:
            assert backup.stdout.readline()
            killer = threading.Timer(rng.uniform(0, 1), lambda: (backup.kill(), peer.kill()))
            killer.start()
            with suppress(OSError, http.client.HTTPException, ValueError):
                while True:
                    action = {"absent": "download", "bad": "good"}.get(state) or rng.choice(
                        ["bad", "bad", "download"]
                    )
                    state = act(action)
            killer.join()
        hit[action] += 1
        peer.start()
        peer.await_peers(1)
        state = act(action) if action == "download" else state
        wait_until(lambda: _is_at_rest(peer))
        held = peer.api("GET", "/v1/quarantine")["items"]
        # A verdict that was not acknowledged has been given whole, or not at all.
        acknowledged, state = state, "bad" if held else "good"
        assert state in (acknowledged, action)
        assert peer.trust()[provider.id]["bad"] == (state == "bad")
        expected = {each["path"]: files[os.path.relpath(each["origin"], downloads)] for each in held}
        expected = expected or {str(downloads / path): content for path, content in files.items()}
        found = {
            str(top / path): data
            for top in (downloads, peer.home / "quarantine")
            for path, data in tree_at(top).items()
        }
        assert len(expected) == len(files) and found == expected
        assert {stat.S_IMODE(os.stat(path).st_mode) == 0o600 for path in found} == {state == "bad"}
        # A kill between linking and renaming leaves the whole draft, which the next backup removes.
        assert set(os.listdir(backups)) - {".peer.backup.new"} == {"peer.backup"}
        assert not [name for name in os.listdir(peer.home) if name.startswith(".")]
        assert restore(backups / "peer.backup", Home(peer.folder / "restored")).id == peer.id
        shutil.rmtree(peer.folder / "restored")
    return {"download": hit["download"], "bad verdict": hit["bad"], "undoing": hit["good"]}


def _is_at_rest(peer):
    counts = peer.api("GET", "/v1/downloads?limit=1")["counts"]
    with closing(sqlite3.connect(f"file:{peer.home}/state.db?mode=ro", uri=True)) as db:
        rating = db.execute("SELECT 1 FROM state WHERE key = 'rating' AND value != 'null'").fetchone()
    return not (rating or counts["queued"] or counts["running"])
