"""From the `--scanner` setting to a verdict on a file."""

import shlex
import shutil
from pathlib import Path

from peerd.base.errors import InvalidInput
from peerd.base.problems import Problem
from peerd.base.tasks import Tasks
from peerd.download.scanner.clamav import ClamAV
from peerd.download.scanner.clamd import PREFIX, Clamd
from peerd.download.scanner.clamscan import Clamscan, clamav_among
from peerd.download.scanner.command import Command
from peerd.download.scanner.coverage import coverage_check
from peerd.download.scanner.engine import Engine, ScanResult
from peerd.download.scanner.queue import ScanQueue


class Scanner:
    def __init__(
        self, folder: Path, command: str, timeout: float, parallel: int = 1, size_limit: int = 0
    ) -> None:
        """`folder` is for the scanner's own files."""
        engine = _engine_for(command.strip(), timeout, size_limit, folder)
        self._queues = [ScanQueue(engine, parallel, size_limit)]
        # guard: what ClamAV did not read is not good
        if isinstance(engine, ClamAV):
            self._queues.append(ScanQueue(coverage_check(engine, timeout, folder), parallel))

    def start(self, tasks: Tasks) -> None:
        for queue in self._queues:
            tasks.spawn(queue.engine.start())

    def problems(self) -> list[Problem]:
        return [problem for queue in self._queues for problem in queue.problems()][:1]

    async def scan(self, path: Path) -> ScanResult:
        """A file is good once it has passed every queue."""
        for queue in self._queues:
            if not (scan := await queue.scan(path)).good:
                break
        return scan


def _engine_for(command: str, timeout: float, size_limit: int, folder: Path) -> Engine:
    if command == "clamd" or command.startswith(PREFIX):
        return Clamd(command[len(PREFIX) :], timeout, size_limit)
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InvalidInput(f"the scanner command {command!r} has a quote or a backslash left open") from error
    if not words or not shutil.which(words[0]):
        raise InvalidInput(
            f"the scanner {command!r} is not a program that can be run; it runs without a shell"
        )
    at = clamav_among(words)
    return Command(words, timeout, folder) if at is None else Clamscan(words, at, timeout, size_limit)
