"""What ClamAV's answers and limits mean. No I/O."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from peerd.base.limits import MIB
from peerd.base.problems import Problem
from peerd.base.text import printable
from peerd.download.scanner.engine import GOOD, Engine, ScanOutcome, ScanResult, failure, too_large

# ClamAV gives these as findings, but they only say that it could not look. The last is peerd's own.
TOO_LARGE = "Heuristics.Limits.Exceeded"
ENCRYPTED = "Heuristics.Encrypted"
UNKNOWN_FORMAT = "Heuristics.UnknownFormat"
_WHY_UNREAD = {
    TOO_LARGE: "it is too large for the scanner to check",
    ENCRYPTED: "the scanner cannot check what is encrypted in it",
    UNKNOWN_FORMAT: "the scanner cannot unpack it",
}
OUT_OF_TIME = f"{TOO_LARGE}.MaxScanTime FOUND"
_LARGEST = 2046 * MIB  # ClamAV reads no file of 2 GiB, whatever its settings say

NO_DATABASE = Problem(
    "scanner",
    "ClamAV cannot load its signature database, so downloads stay unchecked",
    "run freshclam, or correct the --database that the scanner is given",
)
NO_CLAMD = Problem(
    "scanner",
    "clamd cannot be reached, so downloads stay unchecked",
    "start it, and let this user connect to it. It does not start without a database: run freshclam",
)


def outcome_of(answers: Sequence[str]) -> ScanOutcome:
    """The outcome of all that ClamAV said of one file. The answers come without the file's name."""
    findings = [printable(each[:200]) for each in answers if each.endswith(" FOUND")]
    real = [
        each
        for each in findings
        # guard: what ClamAV cannot read is no finding
        if not any(name in each for name in _WHY_UNREAD)
    ]
    if real:
        return ScanOutcome(ScanResult(False, f"the scanner objects to it ({real[0]})"))
    if findings:
        why = next(why for name, why in _WHY_UNREAD.items() if name in findings[0])
        return ScanOutcome(
            ScanResult(None, f"{why} ({findings[0].removesuffix(' FOUND').removesuffix('.UNOFFICIAL')})")
        )
    if "size limit exceeded" in answers[0]:
        return too_large(printable(answers[0][:200]))
    if all(each in ("OK", "Empty file") for each in answers):
        return GOOD
    return failure(f"the scanner gave no verdict ({printable(answers[0][:200])})")


class Limits(NamedTuple):
    """Where ClamAV stops reading. The defaults are Debian's, which are no higher than ClamAV's own."""

    file_size: int = 25 * MIB  # of the file, and of each file within it
    scan_size: int = 100 * MIB  # of all those together
    files: int = 10_000
    recursion: int = 16
    milliseconds: int = 120_000
    stream_size: int = 25 * MIB  # of what clamd lets a client send

    def updated(self, given: Mapping[str, str]) -> Self:
        """`given` has clamd.conf's names, in lower case. A limit of 0 is no limit."""
        names = "maxfilesize", "maxscansize", "maxfiles", "maxrecursion", "maxscantime", "streammaxlength"
        values = []
        for name, default in zip(names, self, strict=True):
            number = re.fullmatch(r"(\d+)([kmg]?)", given.get(name, "").lower())
            values.append(int(number[1]) << 10 * " kmg".index(number[2] or " ") if number else default)
        limits = type(self)(*values)
        return limits._replace(file_size=min(limits.file_size or _LARGEST, _LARGEST))

    @property
    def largest_file(self) -> int:
        return min(filter(None, (self.file_size, self.scan_size, self.stream_size)))

    def is_out_of_time(self, seconds: float) -> bool:
        """clamd calls a file clean when its time is up."""
        return 0 < self.milliseconds <= 1000 * seconds


CLAMSCAN_LIMITS = Limits(100 * MIB, 400 * MIB, recursion=17)  # its defaults since ClamAV 1.0


def assumed_limits(stated_size: int) -> Limits:
    """The limits of a clamd whose settings cannot be read, given the user's `--scanner-max-size`."""
    size = min(stated_size, _LARGEST) or Limits().file_size
    return Limits(size, max(size, Limits().scan_size), stream_size=size)


class ClamAV(Engine):
    clamscan: str | None = None  # the program, if that is what the user named

    @abstractmethod
    def limits(self) -> Limits:
        """This blocks: clamd's settings are read each time, since they may change while peerd runs."""


class ClamdSettings(NamedTuple):
    socket: str | None
    port: int | None
    host: str
    limits: Limits

    @classmethod
    def parse(cls, text: str) -> Self:
        pairs = re.findall(r'^[ \t]*(\w+)[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
        given = {name.lower(): value for name, value in reversed(pairs)}
        port = given.get("tcpsocket", "")
        return cls(
            given.get("localsocket"),
            int(port) if port.isdecimal() else None,
            given.get("tcpaddr", "localhost"),
            Limits().updated(given),
        )
