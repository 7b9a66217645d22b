"""Files wait here for the scanner. Only so many runs go on at once, and a run takes as many as it can."""

import asyncio
import os
from contextlib import suppress
from itertools import islice
from pathlib import Path

from peerd.base.problems import Problem, Trouble
from peerd.base.text import size_text
from peerd.download.scanner.engine import Engine, ScanOutcome, ScanResult, failure, too_large

_GATHER_SECONDS = 0.1  # files that arrive together share a start
_FAILURES = 3  # so many in a row show that the scanner is at fault, and not an odd file

_Waiting = dict[asyncio.Future[ScanResult], Path]


class ScanQueue:
    def __init__(self, engine: Engine, parallel: int, size_limit: int = 0) -> None:
        self.engine = engine
        self._parallel, self._size_limit = parallel, size_limit
        self._waiting: _Waiting = {}
        self._runs: dict[asyncio.Task[None], _Waiting] = {}
        self._failures = 0
        self._trouble = Trouble()

    def problems(self) -> list[Problem]:
        return self._trouble.current or self.engine.problems()

    async def scan(self, path: Path) -> ScanResult:
        """A run belongs to those who wait for it, and ends with the last of them."""
        result: asyncio.Future[ScanResult] = asyncio.get_running_loop().create_future()
        self._waiting[result] = path
        self._start_runs()
        try:
            return await result
        except asyncio.CancelledError:
            self._waiting.pop(result, None)
            for run, batch in list(self._runs.items()):
                # guard (always): a batch outlives one cancel
                if all(each.done() for each in batch or self._waiting) and not run.cancelling():
                    run.cancel()
                    await asyncio.wait([run])
            raise

    def _start_runs(self) -> None:
        room = sum(self.engine.batch for batch in self._runs.values() if not batch)
        while (
            # guard: the limit on scans
            len(self._runs) < self._parallel and len(self._waiting) > room
        ):
            batch: _Waiting = {}
            self._runs[run := asyncio.create_task(self._run(batch))] = batch
            run.add_done_callback(self._end_run)
            room += self.engine.batch

    def _end_run(self, run: asyncio.Task[None]) -> None:
        left = {result: path for result, path in self._runs.pop(run).items() if not result.done()}
        if not run.cancelled() and (error := run.exception()):
            for result in left:
                result.set_exception(error)
        elif left:
            self._waiting = left | self._waiting
        self._start_runs()

    async def _run(self, batch: _Waiting) -> None:
        def tell(path: Path, outcome: ScanOutcome) -> None:
            for result in [each for each, its in batch.items() if its == path and not each.done()]:
                self._count(outcome)
                result.set_result(outcome.scan)

        if self.engine.batch > 1:
            await asyncio.sleep(_GATHER_SECONDS)
        batch.update({each: self._waiting.pop(each) for each in [*islice(self._waiting, self.engine.batch)]})
        for path, outcome in (await asyncio.to_thread(self._too_large, [*batch.values()])).items():
            tell(path, outcome)
        if paths := [path for result, path in batch.items() if not result.done()]:
            try:
                await self.engine.run(paths, tell)
            except OSError as error:
                for path in paths:
                    tell(path, failure(f"the scanner could not run: {error.strerror}"))

    def _too_large(self, paths: list[Path]) -> dict[Path, ScanOutcome]:
        found = {}
        if limit := min(filter(None, (self._size_limit, self.engine.size_limit())), default=0):
            for path in paths:
                with suppress(OSError):
                    if os.stat(path).st_size > limit:
                        found[path] = too_large(f"its limit is {size_text(limit)}")
        return found

    def _count(self, outcome: ScanOutcome) -> None:
        if outcome.scan.good is not None:
            self._failures = 0
            self._trouble.end()
        elif outcome.problem:
            self._failures += 1
            if outcome.is_lasting or self._failures >= _FAILURES:
                self._trouble.begin(outcome.problem)
