"""The user's scanner. As with ClamAV, exit 0 is good, 1 is bad, and anything else is no verdict."""

import asyncio
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.base.program.settings import SECRET_VARIABLE
from peerd.base.text import printable

_TOO_LARGE_TO_SCAN = "Heuristics.Limits.Exceeded"  # ClamAV exits 1 for this, but it is no finding


class Scan(NamedTuple):
    good: bool | None
    detail: str = ""


class Scanner:
    def __init__(self, command: str, timeout: float) -> None:
        try:
            self._words = shlex.split(command)
        except ValueError as error:
            raise InvalidInput(
                f"the scanner command {command!r} has a quote or a backslash left open"
            ) from error
        if not self._words or not shutil.which(self._words[0]):
            raise InvalidInput(
                f"the scanner {command!r} is not a program that can be run; it runs without a shell"
            )
        self._timeout = timeout

    async def scan(self, path: Path) -> Scan:
        try:
            with tempfile.TemporaryFile(dir=path.parent) as output:
                status = await self._run(path, output.fileno())
                output.seek(0)
                said = output.read(4096).decode(errors="replace")
        except TimeoutError:
            return Scan(None, f"the scanner took more than {self._timeout:g} s")
        except OSError as error:
            return Scan(None, f"the scanner could not run: {error.strerror}")
        first_line = printable(said.replace(f"{path}: ", "").strip().partition("\n")[0][:200])
        detail = f" ({first_line})" if first_line else ""
        if status == 0:
            return Scan(True)
        if status == 1 and _TOO_LARGE_TO_SCAN not in said:
            return Scan(False, f"the scanner objects to it{detail}")
        return Scan(None, f"the scanner gave no verdict, with exit status {status}{detail}")

    async def _run(self, path: Path, output: int) -> int:
        # Popen spawns without copying our memory, which the event loop's own fork would do.
        process = subprocess.Popen(
            [*self._words, path],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={name: value for name, value in os.environ.items() if name != SECRET_VARIABLE},
            start_new_session=True,
        )
        try:
            async with asyncio.timeout(self._timeout):
                pause = 0.001
                while (status := process.poll()) is None:
                    await asyncio.sleep(pause := min(1.5 * pause, 0.1))
                return status
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
