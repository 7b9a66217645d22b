"""Any command, run once for each file. Exit 0 is good, 1 is bad, and anything else is no verdict."""

import asyncio
import os
from collections.abc import Sequence
from pathlib import Path

from peerd.base.text import printable
from peerd.download.scanner.clamav import TOO_LARGE
from peerd.download.scanner.engine import GOOD, Engine, Outcome, Scan, Tell, failure, too_large, too_slow
from peerd.download.scanner.process import started


class Command(Engine):
    def __init__(self, words: Sequence[str], timeout: float) -> None:
        self._words, self._timeout = words, timeout

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        (path,) = paths
        tell(path, await self._outcome(path))

    async def _outcome(self, path: Path) -> Outcome:
        try:
            with started([*self._words, path]) as process:
                async with asyncio.timeout(self._timeout):
                    while process.status is None:
                        await process.advance()
        except TimeoutError:
            return too_slow(self._timeout)
        said = process.said.replace(os.fsencode(path) + b": ", b"").decode(errors="replace")
        first_line = printable(said.strip().partition("\n")[0][:200])
        detail = f" ({first_line})" if first_line else ""
        if process.status == 0:
            return GOOD
        if process.status != 1:
            return failure(f"the scanner gave no verdict, with exit status {process.status}{detail}")
        if TOO_LARGE in said:  # a script around ClamAV
            return too_large(TOO_LARGE)
        return Outcome(Scan(False, f"the scanner objects to it{detail}"))
