"""`clamscan` and `clamdscan`, started once for all the files that wait, since a start can take half a minute.

The exit status is the whole run's, so each file's verdict is read from the output.
"""

import asyncio
import os
import re
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from pathlib import Path

from peerd.base.text import printable
from peerd.download.scanner.clamav import (
    CLAMSCAN_LIMITS,
    NO_CLAMD,
    NO_DATABASE,
    OUT_OF_TIME,
    ClamAV,
    ClamdSettings,
    Limits,
    assumed_limits,
    outcome_of,
)
from peerd.download.scanner.clamd import (
    named_config,
    read_settings,
    usual_settings,
    warn_of_unknown_limits,
)
from peerd.download.scanner.engine import ScanOutcome, ScanResult, Tell, failure, too_slow
from peerd.download.scanner.process import Process, started

_PROGRAMS = ("clamscan", "clamdscan")
_LAUNCHERS = ("nice", "ionice", "chrt", "taskset", "env", "nohup")
# Options that would hide a verdict, or have the names within an archive printed among the verdicts.
_REPLACED = re.compile(
    r"--(quiet|infected|suppress-ok-results|verbose|archive-verbose|no-summary|stdout|alert-exceeds-max)(=.*)?"
)
_SHORT_SWITCHES = re.compile(r"-[iovarzm]+")
_LASTING = {
    NO_DATABASE: re.compile(rb"cli_loaddb|cl_load\(|No supported database|Malformed database|cli_load\(\)"),
    NO_CLAMD: re.compile(rb"Could not connect to clamd|Can't connect to clamd"),
}


def clamav_among(words: Sequence[str]) -> int | None:
    """Where the command names ClamAV, if that is what it runs."""
    names = [os.path.basename(word) for word in words]
    names = names if names[0] in _LAUNCHERS else names[:1]
    return next((at for at, name in enumerate(names) if name in _PROGRAMS), None)


class Batches:
    """Runs of ClamAV over many files each."""

    LARGEST = 256

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._was_silent = False

    async def run(
        self,
        words: Sequence[str],
        paths: Sequence[Path],
        tell: Tell,
        is_out_of_time: Callable[[float], bool] | None = None,
    ) -> None:
        names = {os.fsencode(os.path.realpath(path)): path for path in paths}  # as ClamAV prints them
        answers: dict[bytes, list[str]] = {}
        with started([*words, *map(os.fsdecode, names)]) as process:
            try:
                async with asyncio.timeout(self._timeout) as deadline:
                    async for name, answer, seconds in _answers(process, names):
                        if name not in answers:  # each file has the whole time-out
                            deadline.reschedule(asyncio.get_running_loop().time() + self._timeout)
                        is_late = answer == "OK" and is_out_of_time and is_out_of_time(seconds)
                        answers.setdefault(name, []).append(OUT_OF_TIME if is_late else answer)
                outcome = _why_silent(process)
            except TimeoutError:
                outcome = too_slow(self._timeout)
        for name, said in answers.items():
            tell(names[name], outcome_of(said))
        # ClamAV stopped at the first file that it left out. If it twice says nothing, no file is the cause.
        silent = [path for name, path in names.items() if name not in answers]
        hopeless = outcome.is_lasting or (self._was_silent and not answers)
        self._was_silent = not answers
        for path in silent if hopeless else silent[:1]:
            tell(path, outcome)


class Clamscan(ClamAV):
    batch = Batches.LARGEST

    def __init__(self, words: Sequence[str], at: int, timeout: float, size_limit: int) -> None:
        options = [
            re.sub("[iova]", "", word) if _SHORT_SWITCHES.fullmatch(word) else word
            for word in words[at + 1 :]
            if not _REPLACED.fullmatch(word)
        ]
        self._options = [each for each in options if each != "-"]
        self._words = [*words[: at + 1], "--no-summary", "--stdout", *self._options]
        self._batches, self._stated_limit = Batches(timeout), size_limit
        if os.path.basename(words[at]) == "clamscan":
            self.clamscan = words[at]
            self._words.insert(at + 1, "--alert-exceeds-max=yes")
            return
        warn_of_unknown_limits(settings := self._clamd_settings(), size_limit)
        if not {"--fdpass", "--stream"} & set(options):  # clamd itself may not open our private files
            self._words.insert(at + 1, "--fdpass" if settings and settings.socket else "--stream")

    def limits(self) -> Limits:
        if self.clamscan:
            given = re.findall(r"--max-(\w+)[= ](\w+)", " ".join(self._options))
            return CLAMSCAN_LIMITS.updated({f"max{name}": value for name, value in given})
        settings = self._clamd_settings()
        return settings.limits if settings else assumed_limits(self._stated_limit)

    def size_limit(self) -> int | None:
        return None if self.clamscan else self.limits().largest_file

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        is_out_of_time = None if self.clamscan else (await asyncio.to_thread(self.limits)).is_out_of_time
        await self._batches.run(self._words, paths, tell, is_out_of_time)

    def _clamd_settings(self) -> ClamdSettings | None:
        config = named_config(self._options)
        return read_settings(config) if config else next(usual_settings(), None)


async def _answers(process: Process, names: Iterable[bytes]) -> AsyncIterator[tuple[bytes, str, float]]:
    """Each answer as it comes, with the file's name and the most seconds that the file can have taken."""
    answer = re.compile(b"^(%s): (.+)\n" % b"|".join(map(re.escape, names)), re.MULTILINE)
    read = 0
    began = looked = time.monotonic()
    while process.status is None:
        await process.advance()
        now = time.monotonic()
        for match in answer.finditer(process.said, read):
            yield match[1], match[2].decode(errors="replace"), now - began
            read, began = match.end(), looked
        looked = now


def _why_silent(process: Process) -> ScanOutcome:
    complaints = re.findall(rb"(?m)^(?:LibClamAV Error|ERROR): (.{1,200})", process.said)
    detail = f" ({printable(complaints[0].decode(errors='replace'))})" if complaints else ""
    text = f"the scanner gave no verdict, with exit status {process.status}{detail}"
    for problem, words in _LASTING.items():
        if any(map(words.search, complaints)):
            return ScanOutcome(ScanResult(None, text), problem, is_lasting=True)
    return failure(text)
