"""SIGKILL at random moments of downloading and rating."""

import http.client
import sqlite3
import threading
from contextlib import closing, suppress
from random import Random

from tests.support.nodes import sha256


def kill_repeatedly(processes, downloads, kills, seed):
    rng = Random(seed)
    files = {f"file-{n}.bin": rng.randbytes(rng.choice([0, 900, 40_000, 3_000_000]) + n) for n in range(40)}
    provider = processes.peer(files=files)
    peer = processes.peer("--downloads", downloads, join=provider)
    done, ratings = set(), {}  # what the daemon has acknowledged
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
                download = peer.get(name=name, force=True)
                assert download["state"] == "done", download
                done.add(download["id"])
                verdict = rng.choice(["good", "bad"])
                peer.api("POST", "/v1/verdicts", {"sha256": digest, "verdict": verdict})
                ratings[digest] = download["id"], verdict == "good"
                acknowledged += 1
        killer.join()
        for path in downloads.glob("[!.]*"):
            assert path.read_bytes() == files.get(path.name), f"{path.name} is not the file of that name"
        peer.start()
        with closing(sqlite3.connect(f"file:{peer.home}/state.db?mode=ro", uri=True)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            stored = dict(db.execute("SELECT download, good FROM verdicts"))
        assert done <= set(stored)
        assert all(stored[download] == good for download, good in ratings.values())
    return {"downloads": len(done), "ratings": acknowledged}
