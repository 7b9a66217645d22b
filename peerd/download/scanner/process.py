"""A scanner's process, which ends with its block, together with its children."""

import asyncio
import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from peerd.base.limits import MIB
from peerd.base.program.settings import SECRET_VARIABLE


class Process:
    def __init__(self, popen: subprocess.Popen[bytes], output: int) -> None:
        self.said = b""  # the first MiB of both streams
        self.status: int | None = None
        self._popen, self._output = popen, output
        self._pause = 0.001

    async def advance(self) -> None:
        """Wait a moment, and take in what has happened."""
        await asyncio.sleep(self._pause)
        self._pause = min(1.5 * self._pause, 0.1)
        self.status = self._popen.poll()
        with suppress(BlockingIOError):
            if more := os.read(self._output, MIB):
                self.said += more[: MIB - len(self.said)]
                self._pause = 0.001


@contextmanager
def started(words: Sequence[str | Path]) -> Iterator[Process]:
    # Popen spawns without copying our memory, which the event loop's own fork would do.
    with subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={name: value for name, value in os.environ.items() if name != SECRET_VARIABLE},
        start_new_session=True,
    ) as popen:
        try:
            assert popen.stdout
            os.set_blocking(output := popen.stdout.fileno(), False)
            yield Process(popen, output)
        finally:
            if popen.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(popen.pid, signal.SIGKILL)
