"""What ClamAV's answers and clamd's settings mean. No I/O."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from peerd.base.limits import MIB
from peerd.base.problems import Problem
from peerd.base.text import printable
from peerd.download.scanner.engine import GOOD, Outcome, Scan, failure, too_large

TOO_LARGE = "Heuristics.Limits.Exceeded"  # it is given as a finding, but is none
USUAL_LIMIT = 25 * MIB  # Debian's, and ClamAV's own before 1.0
_LARGEST = 2047 * MIB  # whatever its settings say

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


def outcome_of(answers: Sequence[str]) -> Outcome:
    """From all that ClamAV said of one file, each without the file's name."""
    findings = [printable(each[:200]) for each in answers if each.endswith(" FOUND")]
    if real := [each for each in findings if not each.startswith(TOO_LARGE)]:
        return Outcome(Scan(False, f"the scanner objects to it ({real[0]})"))
    if findings or "size limit exceeded" in answers[0]:
        return too_large(printable(answers[0][:200]))
    if all(each in ("OK", "Empty file") for each in answers):
        return GOOD
    return failure(f"the scanner gave no verdict ({printable(answers[0][:200])})")


class ClamdSettings(NamedTuple):
    socket: str | None
    port: int | None
    host: str
    size_limit: int
    alerts: bool  # or else what unpacks beyond its limits passes as clean

    @classmethod
    def parse(cls, text: str) -> Self:
        pairs = re.findall(r'^[ \t]*(\w+)[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
        given = dict(reversed(pairs))
        limits = [_LARGEST]
        for name in ("MaxFileSize", "MaxScanSize", "StreamMaxLength"):
            if size := re.fullmatch(r"(\d+)([kmg]?)", given.get(name, "").lower()):
                limits.append(int(size[1]) << 10 * " kmg".index(size[2] or " ") or _LARGEST)
            elif name != "MaxScanSize":
                limits.append(USUAL_LIMIT)
        port = given.get("TCPSocket", "")
        return cls(
            given.get("LocalSocket"),
            int(port) if port.isdecimal() else None,
            given.get("TCPAddr", "localhost"),
            min(limits),
            given.get("AlertExceedsMax", "").lower() in ("yes", "true", "1"),
        )
