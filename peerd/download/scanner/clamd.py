"""Talking to a running `clamd`. The file is streamed to it, so it needs no access to our folders.

It calls a file that is over its limit clean, and cannot be asked for that limit. So its settings are read.
"""

import asyncio
import os
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from peerd.base.address import Address, is_loopback
from peerd.base.errors import InvalidInput
from peerd.base.limits import MIB
from peerd.base.logs import log
from peerd.base.textfile import read_text
from peerd.download.scanner.clamav import (
    NO_CLAMD,
    OUT_OF_TIME,
    ClamAV,
    ClamdSettings,
    Limits,
    assumed_limits,
    outcome_of,
)
from peerd.download.scanner.engine import ScanOutcome, ScanResult, Tell, failure, too_slow

PREFIX = "clamd:"
_USUAL_CONFIGS = (
    *("/etc/clamav/clamd.conf", "/etc/clamd.d/scan.conf", "/etc/clamd.conf", "/usr/local/etc/clamd.conf"),
    *("/usr/local/etc/clamav/clamd.conf", "/opt/homebrew/etc/clamav/clamd.conf"),
)


def read_settings(config: str) -> ClamdSettings | None:
    try:
        return ClamdSettings.parse(
            read_text(Path(config), "latin-1").encode("latin-1").decode(errors="replace")
        )
    except InvalidInput:
        return None


def usual_settings() -> Iterator[ClamdSettings]:
    return filter(None, map(read_settings, _USUAL_CONFIGS))


def named_config(options: Sequence[str]) -> str | None:
    for option, following in zip(options, [*options[1:], None], strict=False):
        if option in ("-c", "--config-file"):
            return following
        if option.startswith("--config-file="):
            return option.partition("=")[2]
    return None


def warn_of_unknown_limits(settings: ClamdSettings | None, stated_limit: int) -> None:
    if settings is None and not stated_limit:
        log.warning(
            "clamd's limits are not known, so Debian's are assumed. If they are lower, files may pass unread",
            remedy="give the least of its MaxFileSize, MaxScanSize and StreamMaxLength as --scanner-max-size",
        )


class Clamd(ClamAV):
    def __init__(self, target: str, timeout: float, size_limit: int) -> None:
        """`target` is a socket, HOST:PORT, a clamd.conf, or nothing for the system's."""
        target = os.path.expanduser(target.removeprefix("//"))
        self._timeout, self._stated_limit = timeout, size_limit
        self._config = target if target.endswith(".conf") else None
        self._address: str | Address
        if self._config or not target:
            settings = read_settings(target) if target else next(usual_settings(), None)
            if settings is None or not (settings.socket or settings.port):
                raise InvalidInput(
                    f"{target or 'clamd.conf'} cannot be read, or names no socket; "
                    "give --scanner clamd:SOCKET or clamd:HOST:PORT"
                )
            self._address = settings.socket or Address(settings.host, settings.port or 0)
        else:
            self._address = target if "/" in target else Address.parse(target)
        warn_of_unknown_limits(self._settings(), size_limit)

    def limits(self) -> Limits:
        settings = self._settings()
        return settings.limits if settings else assumed_limits(self._stated_limit)

    def size_limit(self) -> int:
        return self.limits().largest_file

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        (path,) = paths
        limits, began = await asyncio.to_thread(self.limits), time.monotonic()
        try:
            async with asyncio.timeout(self._timeout):
                outcome = await self._outcome(path)
        except TimeoutError:
            outcome = too_slow(self._timeout)
        # guard: the time limit of clamd
        if outcome.scan.good and limits.is_out_of_time(time.monotonic() - began):
            outcome = outcome_of([OUT_OF_TIME])
        tell(path, outcome)

    async def _outcome(self, path: Path) -> ScanOutcome:
        loop = asyncio.get_running_loop()
        try:
            connection = await asyncio.to_thread(self._connect)
        except OSError as error:
            detail = f"the scanner, clamd, cannot be reached: {error.strerror or error}"
            return ScanOutcome(ScanResult(None, detail), NO_CLAMD, is_lasting=True)
        with connection, open(path, "rb") as file:
            connection.setblocking(False)
            is_whole, reply = False, b""
            with suppress(ConnectionError):  # it hangs up on a stream that is too long, and says so
                await loop.sock_sendall(connection, b"zINSTREAM\0")
                while not is_whole:
                    chunk = await asyncio.to_thread(file.read, MIB)
                    await loop.sock_sendall(connection, len(chunk).to_bytes(4) + chunk)
                    is_whole = not chunk
            with suppress(ConnectionError):
                while (
                    b"\0" not in reply
                    and len(reply) < 4096
                    and (more := await loop.sock_recv(connection, 4096))
                ):
                    reply += more
        answer, end, _ = reply.partition(b"\0")
        outcome = outcome_of([answer.decode(errors="replace").removeprefix("stream: ")])
        if not end or (outcome.scan.good and not is_whole):
            return failure("the scanner, clamd, hung up without a verdict")
        return outcome

    def _connect(self) -> socket.socket:
        patience = min(self._timeout, 3)
        if isinstance(self._address, Address):
            return socket.create_connection(self._address, patience)
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.settimeout(patience)
            connection.connect(self._address)
        except OSError:
            connection.close()
            raise
        return connection

    def _settings(self) -> ClamdSettings | None:
        if config := self._config or self._config_in_use():
            return read_settings(config)
        return next(filter(self._is_described_by, usual_settings()), None)

    def _config_in_use(self) -> str | None:
        """Linux tells which process is behind a local socket, and how that was started."""
        if isinstance(self._address, str) and hasattr(socket, "SO_PEERCRED"):
            with suppress(OSError), self._connect() as connection:
                pid = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
                words = os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).split("\0")
                if config := named_config(words):
                    return os.path.join(f"/proc/{pid}/cwd", config)
        return None

    def _is_described_by(self, settings: ClamdSettings) -> bool:
        if isinstance(self._address, Address):
            return is_loopback(self._address.host) and settings.port == self._address.port
        return os.path.realpath(settings.socket or "/") == os.path.realpath(self._address)
