"""`clamscan` and `clamdscan`, started once for all the files that wait, since a start can take half a minute.

The exit status is the whole run's, so each file's verdict is read from the output.
"""

import asyncio
import os
import re
from collections.abc import Sequence
from pathlib import Path

from peerd.base.text import printable
from peerd.download.scanner.clamav import NO_CLAMD, NO_DATABASE, USUAL_LIMIT, outcome_of
from peerd.download.scanner.clamd import (
    named_config,
    read_settings,
    usual_settings,
    warn_of_what_passes_unread,
)
from peerd.download.scanner.engine import Engine, Outcome, Scan, Tell, failure, too_slow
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


class Clamscan(Engine):
    batch = 256

    def __init__(self, words: Sequence[str], at: int, timeout: float, size_limit: int) -> None:
        options = [
            re.sub("[iova]", "", word) if _SHORT_SWITCHES.fullmatch(word) else word
            for word in words[at + 1 :]
            if not _REPLACED.fullmatch(word)
        ]
        self._words = [
            *words[: at + 1],
            "--no-summary",
            "--stdout",
            *(each for each in options if each != "-"),
        ]
        self._timeout = timeout
        self._is_client = os.path.basename(words[at]) == "clamdscan"
        self._config = named_config(options)
        self._was_silent = False
        if not self._is_client:
            self._words.insert(at + 1, "--alert-exceeds-max=yes")
            return
        settings = read_settings(self._config) if self._config else next(usual_settings(), None)
        warn_of_what_passes_unread(settings, size_limit)
        if not {"--fdpass", "--stream"} & set(options):  # clamd itself may not open our private files
            self._words.insert(at + 1, "--fdpass" if settings and settings.socket else "--stream")

    def size_limit(self) -> int | None:
        if not self._is_client:
            return None
        settings = read_settings(self._config) if self._config else next(usual_settings(), None)
        return settings.size_limit if settings else USUAL_LIMIT

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        names = {os.fsencode(os.path.realpath(path)): path for path in paths}  # as ClamAV prints them
        answers: dict[bytes, list[str]] = {}
        with started([*self._words, *map(os.fsdecode, names)]) as process:
            try:
                await self._follow(process, names, answers)
                outcome = _why_silent(process)
            except TimeoutError:
                outcome = too_slow(self._timeout)
        for name, said in answers.items():
            tell(names[name], outcome_of(said))
        # It stopped at the first file that it left out. If it twice says nothing, no file is the cause.
        silent = [path for name, path in names.items() if name not in answers]
        hopeless = outcome.is_lasting or (self._was_silent and not answers)
        self._was_silent = not answers
        for path in silent if hopeless else silent[:1]:
            tell(path, outcome)

    async def _follow(
        self, process: Process, names: dict[bytes, Path], answers: dict[bytes, list[str]]
    ) -> None:
        """Each file has the whole time-out."""
        answer = re.compile(b"^(%s): (.+)\n" % b"|".join(map(re.escape, names)), re.MULTILINE)
        read = 0
        async with asyncio.timeout(self._timeout) as deadline:
            while process.status is None:
                await process.advance()
                for match in answer.finditer(process.said, read):
                    if match[1] not in answers:
                        deadline.reschedule(asyncio.get_running_loop().time() + self._timeout)
                    answers.setdefault(match[1], []).append(match[2].decode(errors="replace"))
                    read = match.end()


def _why_silent(process: Process) -> Outcome:
    complaints = re.findall(rb"(?m)^(?:LibClamAV Error|ERROR): (.{1,200})", process.said)
    detail = f" ({printable(complaints[0].decode(errors='replace'))})" if complaints else ""
    text = f"the scanner gave no verdict, with exit status {process.status}{detail}"
    for problem, words in _LASTING.items():
        if any(map(words.search, complaints)):
            return Outcome(Scan(None, text), problem, is_lasting=True)
    return failure(text)
