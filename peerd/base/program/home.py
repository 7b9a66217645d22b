"""A daemon's home: the folder that holds its key and state, locked while it runs."""

import fcntl
import json
import os
import re
import shlex
import stat
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peerd.base.errors import Conflict, InvalidInput, PeerdError
from peerd.base.paths import is_absent
from peerd.base.reserve import write_with_reserve

BACKUP_MAGIC = b"peerd backup\n"  # a backup holds the key, so a file that begins like this is never offered
GRAPH_NAME = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}"  # it is part of a file's name
_STATE = {"state.db", "mediator.db"}
_BESIDE_THE_LOCK = {*_STATE, "key.pem", "api.json", "config.toml", "network.json"}


def looks_like_a_home(names: Collection[str]) -> bool:
    """Whether a folder with these entries is the home of a peer or a mediator, or a backup of one."""
    return ("lock" in names and not _BESIDE_THE_LOCK.isdisjoint(names)) or (
        "key.pem" in names and not _STATE.isdisjoint(names)
    )


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.key = self.path / "key.pem"
        self.database = self.path / "state.db"
        self.mediator_database = self.path / "mediator.db"
        self.charter = self.path / "network.json"
        self.manifest = self.path / "home.json"
        self.closed = self.path / "closed"  # marks a home that has run with a secret or an invitation
        self.restoring = self.path / "restoring"  # marks a home that is only partly restored
        self.config = self.path / "config.toml"
        self.secret = self.path / "service-secret"  # the network secret, for `peerd service`
        self.api_file = self.path / "api.json"
        self.partial = self.path / "partial"
        self.quarantine = self.path / "quarantine"
        self.set_aside = self.path / "set-aside"  # what `peerd reset` has taken out of use
        self.downloads = self.path / "downloads"

    @classmethod
    def of(cls, program: str, path: Path | None) -> "Home":
        if path is None:
            import platformdirs

            path = platformdirs.user_data_path(program)
        return cls(path)

    def graph_file(self, name: str) -> Path:
        return self.path / f"graph-{name}.db"

    def existing_config(self) -> Path | None:
        return None if is_absent(self.config) else self.config

    @property
    def flag(self) -> str:
        """For a command that the user is told to type."""
        return f"--home {shlex.quote(str(self.path))}"

    def damaged(self, path: Path, fault: str) -> PeerdError:
        """The error for a key or a database that cannot be used."""
        return PeerdError(f"{path} {fault}. Nothing was changed.\n{self.way_back(path)}")

    def way_back(self, lost: Path) -> str:
        if lost.parent != self.path:
            return "Put it back from a copy. To start afresh, name a new file in its place"
        if graph := graph_in(lost):
            return f"Put it back from a backup, or give it up while the peer runs: peerd graph remove {graph}"
        afresh = "under a new key" if lost == self.key else "under the same key"
        return (
            "Put it back, or restore a backup into an empty home: peerd restore FILE --home DIR\n"
            f"To start afresh {afresh}, and forget all that this home has stored: peerd reset {self.flag}"
        )

    def is_locked(self) -> bool:
        try:
            with open(self.path / "lock", "rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            return True  # api.json alone was copied here, to reach a daemon elsewhere
        return False

    def is_starting(self) -> bool:
        """Whether a daemon has locked the home and serves no API, as while it starts or stops."""
        return not self.api_file.exists() and (self.path / "lock").exists() and self.is_locked()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The kernel drops the lock with the process, so a crash leaves none behind."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise PeerdError(f"cannot use {self.path} as the home: {error.strerror}") from error
        try:
            if not _take(descriptor):
                raise Conflict(
                    f"another daemon is already running in {self.path}; "
                    "stop it, or give this one its own --home"
                )
            self.api_file.unlink(missing_ok=True)
            self._make_private(descriptor)
            yield
        finally:
            os.close(descriptor)

    def _make_private(self, lock: int) -> None:
        """Mend the modes that a copy has loosened, and refuse a file system that ignores modes."""
        if is_open_to_others(os.fstat(lock)) and not _keeps_modes(self.path):
            raise InvalidInput(
                f"the file system of {self.path} ignores modes, as NTFS and exFAT do, so other users could "
                "read the key and the API's token. Give --home a folder on another disk.\n"
                f"To move a used home: peerd backup FILE {self.flag}; peerd restore FILE --home DIR"
            )
        databases = (*self.path.glob(f"{self.database.name}*"), *self.path.glob("graph-*.db*"))
        for path in (self.path / "lock", self.key, self.secret, self.charter, *databases):
            with suppress(OSError):
                if not path.is_symlink() and is_open_to_others(path.stat()):
                    path.chmod(path.stat().st_mode & stat.S_IRWXU)

    @contextmanager
    def announcing(self, url: str, token: str) -> Iterator[None]:
        """Tell local clients where the API is, for as long as it serves."""
        write_with_reserve(self.api_file, json.dumps({"url": url, "token": token}).encode())
        try:
            yield
        finally:
            self.api_file.unlink(missing_ok=True)


def graph_in(path: Path) -> str | None:
    """The name of the graph whose file this is, if it is one."""
    found = re.fullmatch(rf"graph-({GRAPH_NAME})\.db", path.name)
    return found and found[1]


def is_open_to_others(file: os.stat_result) -> bool:
    return bool(file.st_mode & (stat.S_IRWXG | stat.S_IRWXO))


def _keeps_modes(folder: Path) -> bool:
    with tempfile.TemporaryFile(dir=folder) as private:
        return not is_open_to_others(os.fstat(private.fileno()))


def _take(lock: int) -> bool:
    for _ in range(5):  # a client may hold the lock for an instant, to see whether a daemon runs
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        time.sleep(0.02)
    return False
