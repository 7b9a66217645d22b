"""A followed folder under random edits, deletions, renames, kills and outages, on both sides."""

import os
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random

from tests.support.albums import shown_at
from tests.support.nodes import write_files
from tests.support.waiting import wait_until

_SIZES = [10, 10, 10, 5000, 5000, 1_100_000]  # the last is too large for a batch


class Storm:
    """No two versions have the same bytes, so the bytes say what became of each."""

    def __init__(self, processes, seed):
        self.rng, self.done, self._made = Random(seed), Counter(), 0
        self.offered = {self._new_path(): self._new_bytes() for _ in range(8)}
        self.provider = processes.peer(files=self.offered)
        self.follower = processes.peer(join=self.provider)
        self.here, self.down = self.follower.home / "downloads", set()
        self.written = set(self.offered.values())  # every version that either user has written
        self.held = set()  # every version that was seen in the follower's folder
        self.given_up = set()  # those that its user has deleted or edited
        self.edited, self.deleted = {}, set()  # by path
        self._is_calm = False  # no delivery that was cut short is still to be finished
        self.follower.await_peers(1)
        self.follower.api("POST", "/v1/follows", {"peer": self.provider.id, "folder": "set"})

    def step(self):
        actions = [self._add, self._edit, self._delete, self._rename, self._move_folder]
        actions += [
            self._edit_here,
            self._delete_here,
            self._rename_here,
            self._kill,
            self._stop,
            self._start,
        ]
        [action] = self.rng.choices(actions, [3, 10, 1, 1, 0.3, 0.7, 0.4, 0.3, 3, 1, 12])
        self.done[action.__name__.strip("_")] += bool(action())
        time.sleep(self.rng.uniform(0, 0.25))
        self._look()
        if self.follower not in self.down and not self._status()["download"]:
            self._is_calm = True

    def check_the_end(self):
        while self._start():
            pass
        with suppress(AssertionError):
            wait_until(lambda: not self._lacking() and not self._status()["download"], 120, pause=0.1)
        assert not self._lacking(), self._status()
        shown, versions = self._look(), self.follower.api("GET", "/v1/versions")
        assert not versions["next"]
        kept = {Path(each["kept_at"]).read_bytes() for each in versions["items"]}
        assert not self.held - self.given_up - set(shown.values()) - kept, "a version was lost"
        assert self.edited.items() <= shown.items(), "an edit was overwritten"
        assert not self.deleted & shown.keys(), "a deleted file was brought back"
        assert {path for path in shown if "(" in path} <= set(map(_beside, self.edited)), "copies piled up"
        assert not self.follower.trust()[self.provider.id]["bad"]
        return {**self.done, "versions held": len(self.held), "versions kept": len(kept)}

    def _lacking(self):
        shown = self._look()
        return [
            path
            for path, content in self.offered.items()
            if content not in (shown.get(path), shown.get(_beside(path)))
            and not (path in self.deleted or content in self.given_up)
        ]

    def _look(self):
        shown = shown_at(self.here)
        assert set(shown.values()) <= self.written, "a file under a final name is not whole"
        self.held.update(shown.values())
        return shown

    def _status(self):
        return self.follower.api("GET", "/v1/follows")["items"][0]

    def _new_path(self):
        self._made += 1
        return f"set/{self.rng.randrange(3)}/{self._made}.bin"

    def _new_bytes(self):
        return self.rng.randbytes(self.rng.choice(_SIZES))

    # The provider's user

    def _write(self, path):
        self.written.add(content := self._new_bytes())
        write_files(self.provider.folder, {"draft": content})
        os.renames(self.provider.folder / "draft", self.provider.share / path)
        self.offered[path] = content
        return True

    def _add(self):
        return self._write(self._new_path())

    def _edit(self):
        return self._write(self.rng.choice(sorted(self.offered)))

    def _delete(self):
        if len(self.offered) > 1:
            del self.offered[path := self.rng.choice(sorted(self.offered))]
            (self.provider.share / path).unlink()
            return True
        return False

    def _rename(self):
        old, new = self.rng.choice(sorted(self.offered)), self._new_path()
        os.renames(self.provider.share / old, self.provider.share / new)
        self.offered[new] = self.offered.pop(old)
        return True

    def _move_folder(self):
        old, new = os.path.dirname(self.rng.choice(sorted(self.offered))), self._new_path()[:-4]
        if f"{new}/".startswith(f"{old}/"):
            return False
        os.renames(self.provider.share / old, self.provider.share / new)
        self.offered = {path.replace(f"{old}/", f"{new}/"): each for path, each in self.offered.items()}
        return True

    # The follower's user, who touches a file only once

    def _untouched(self):
        paths = sorted(each for each in self._look() if each not in self.edited and "(" not in each)
        return self.rng.choice(paths or [None])

    def _edit_here(self):
        if path := self._untouched():
            with open(self.here / path, "r+b") as file:
                self.given_up.add(before := file.read())
                file.write(b" my notes")
            self.edited[path] = before + b" my notes"
            self.written.add(self.edited[path])
        return path

    def _take_away(self, target):
        """A file that was named in the instant before a kill is fetched again, so none is taken then."""
        if path := self._is_calm and self._untouched():
            os.rename(self.here / path, target)
            self.deleted.add(path)
        return path

    def _delete_here(self):
        if path := self._take_away(bin := self.follower.folder / "bin"):
            self.given_up.add(bin.read_bytes())
        return path

    def _rename_here(self):
        if path := self._take_away(self.here / (name := f"mine {len(self.deleted)}")):
            self.edited[name] = (self.here / name).read_bytes()
        return path

    # The daemons

    def _end(self, how):
        daemon = self.rng.choice([self.provider, self.follower])
        if daemon in self.down:
            return False
        if how == "kill" and not self.down:  # such a kill is aimed at a download
            for _ in range(3):
                self._edit()
            until = time.monotonic() + 3
            while time.monotonic() < until and not self._status()["download"]:
                time.sleep(0.002)
            self.done["kills during a download"] += time.monotonic() < until
            time.sleep(self.rng.uniform(0, 0.04))
        getattr(daemon, how)()
        self.down.add(daemon)
        self._is_calm &= daemon is self.provider
        return True

    def _kill(self):
        return self._end("kill")

    def _stop(self):
        return self._end("stop")

    def _start(self):
        for daemon in (self.follower, self.provider):
            if daemon in self.down:
                self.down.remove(daemon.start())
                return True
        return False


def _beside(path):
    return path.replace(".bin", " (2).bin")


def check_storm(processes, steps, seed):
    storm = Storm(processes, seed)
    for _ in range(steps):
        storm.step()
    return storm.check_the_end()
