"""Any command, run once for each file. Exit 0 is good, 1 is bad, and anything else is no verdict.

A script that crashes exits with 1 too. So an objection counts only if the command then passes a control:
a harmless text or, for a command such as `flac -t` that rejects text, a copy of a download that it passed.
The copy outlasts a restart. Where no copy can be kept, it is enough that a file has passed in this run.
"""

import asyncio
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from peerd.base.limits import MIB
from peerd.base.problems import Problem, Trouble
from peerd.base.text import printable
from peerd.download.scanner.clamav import outcome_of
from peerd.download.scanner.engine import (
    GOOD,
    Engine,
    ScanOutcome,
    ScanResult,
    Tell,
    failure,
    keep_text,
    too_slow,
)
from peerd.download.scanner.process import started

_HARMLESS = "peerd gives this harmless text to the scanner, to see that the scanner works.\n"
_LARGEST_SAMPLE = 64 * MIB  # room for a lossless track, and little for a home's disk

UNPROVEN = Problem(
    "scanner",
    "the scanner did not pass a harmless file, so its objections do not count until it passes one",
    "try it by hand: it must exit with 0 for a good file. If it takes only some kinds of file, download one",
)


class Command(Engine):
    def __init__(self, words: Sequence[str], timeout: float, folder: Path) -> None:
        self._words, self._timeout, self._folder = words, timeout, folder
        self._controls = asyncio.Lock()
        self._has_control = False
        self._passed_without_control = False
        self._doubt = Trouble()

    def problems(self) -> list[Problem]:
        return self._doubt.current

    async def start(self) -> None:
        await self._is_working()

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        (path,) = paths
        async with self._controls:  # the trial at the start counts against --parallel-scans too
            pass
        outcome = await self._outcome(path)
        if outcome.scan.good:
            await self._note_pass(path)
        # guard: an objection needs a control
        if outcome.scan.good is False and not await self._is_working():
            doubt = "but it does not pass a harmless file either, so it may be broken"
            outcome = ScanOutcome(ScanResult(None, f"{outcome.scan.detail}, {doubt}"))
        tell(path, outcome)

    async def _is_working(self) -> bool:
        async with self._controls:
            if await self._passes_a_control() or self._passed_without_control:
                self._doubt.end()
                return True
            self._doubt.begin(UNPROVEN)
            return False

    async def _note_pass(self, path: Path) -> None:
        async with self._controls:
            if self._doubt.current and not await self._passes_a_control():
                # guard: a passed download is kept as the control
                await asyncio.to_thread(self._replace_sample, path)
                if not await self._passes_a_control():  # such as a command that cannot see into the home
                    await asyncio.to_thread(self._replace_sample, None)
            self._passed_without_control = not self._has_control
            self._doubt.end()

    async def _passes_a_control(self) -> bool:
        self._has_control = False
        for control in await asyncio.to_thread(self._control_files):
            with suppress(OSError):
                if (await self._outcome(control)).scan.good:
                    self._has_control, self._passed_without_control = True, False
                    break
        return self._has_control

    def _control_files(self) -> list[Path]:
        files: list[Path] = []
        with suppress(OSError):  # the home's disk may be full
            files += self._folder.glob("sample*")
            files.insert(0, keep_text(self._folder / "harmless.txt", _HARMLESS))
        return files

    def _replace_sample(self, passed: Path | None) -> None:
        with suppress(OSError):
            for earlier in self._folder.glob("sample*"):
                earlier.unlink()
            if passed and passed.stat().st_size <= _LARGEST_SAMPLE:
                shutil.copyfile(passed, self._folder / f"sample{passed.suffix}")  # some go by the extension

    async def _outcome(self, path: Path) -> ScanOutcome:
        try:
            with started([*self._words, path]) as process:
                async with asyncio.timeout(self._timeout):
                    while process.status is None:
                        await process.advance()
        except TimeoutError:
            return too_slow(self._timeout)
        said = process.said.replace(os.fsencode(path) + b": ", b"").decode(errors="replace")
        lines = said.strip().split("\n")
        cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]  # Python gives the cause last
        detail = f" ({printable(cause[:200])})" if cause else ""
        if process.status == 0:
            return GOOD
        if process.status != 1:
            return failure(f"the scanner gave no verdict, with exit status {process.status}{detail}")
        if findings := [line for line in said.splitlines() if line.endswith(" FOUND")]:
            return outcome_of(findings)  # a script around ClamAV, which also "finds" that it cannot read
        return ScanOutcome(ScanResult(False, f"the scanner objects to it{detail}"))
