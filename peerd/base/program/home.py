"""A daemon's home: the folder that holds its key and state, locked while it runs."""

import fcntl
import json
import os
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peerd.base.atomic import write_private
from peerd.base.errors import Conflict, InvalidInput, PeerdError
from peerd.base.listing import is_absent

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
        self.api_file = self.path / "api.json"
        self.partial = self.path / "partial"
        self.quarantine = self.path / "quarantine"
        self.downloads = self.path / "downloads"

    @classmethod
    def of(cls, program: str, path: Path | None) -> "Home":
        if path is None:
            import platformdirs

            path = platformdirs.user_data_path(program)
        return cls(path)

    def existing_config(self) -> Path | None:
        config = self.path / "config.toml"
        return None if is_absent(config) else config

    def stay_closed(self, *, has_secret: bool, may_open: bool) -> None:
        """A secret that is merely forgotten must not open the home to everyone."""
        mark = self.path / "closed"
        if has_secret:
            if is_absent(mark):
                write_private(mark, b"This home has run in a closed network.\n")
        elif not (may_open or is_absent(mark)):
            raise InvalidInput(
                f"{self.path} has run with a network secret or an invitation, and has none now, "
                "so anyone could join. "
                "Set PEERD_NETWORK_SECRET or --network-secret-file; to run without one, give --open"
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
        """Or stopping: a daemon has it, and serves no API."""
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
            yield
        finally:
            os.close(descriptor)

    @contextmanager
    def announcing(self, url: str, token: str) -> Iterator[None]:
        """Tell local clients where the API is, for as long as it serves."""
        write_private(self.api_file, json.dumps({"url": url, "token": token}).encode())
        try:
            yield
        finally:
            self.api_file.unlink(missing_ok=True)


def _take(lock: int) -> bool:
    for _ in range(5):  # a client may be holding it for an instant, to see whether we run
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        time.sleep(0.02)
    return False
