"""Whether ClamAV has read all of a file that it called clean.

ClamAV passes what is encrypted or unpacks beyond its limits, and a client cannot ask clamd to say so.
Even with its alerts on, it cuts a zip's large member short in silence. So each clean file goes through
`clamscan` once more, with the scanner's limits, the alerts on, and only the few signatures below, which
load at once. Whatever that run finds makes the file unchecked, and never bad.
"""

import asyncio
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from peerd.base.limits import MIB
from peerd.base.problems import Problem
from peerd.download.scanner.clamav import ENCRYPTED, TOO_LARGE, UNKNOWN_FORMAT, ClamAV, Limits
from peerd.download.scanner.clamscan import Batches
from peerd.download.scanner.engine import GOOD, Engine, ScanOutcome, ScanResult, Tell, keep_text

_ZIP_MEMBER = "504b0304??00"  # its flags and its method of compression follow
# What ClamAV does not unpack, and gives no alert for. The syntax is that of its logical signatures.
_UNREAD = {
    f"{ENCRYPTED}.Zip": f"{_ZIP_MEMBER}(01|03|05|07|09|0b|0d|0f)(00|08)(00|08|09|0c|0e|63)00",
    f"{ENCRYPTED}.OpenPGP": "0:8c0d04(02|03|07|08|09)03",
    f"{ENCRYPTED}.OpenPGP.Armored": "0:" + b"-----BEGIN PGP MESSAGE-----".hex(),
    f"{ENCRYPTED}.OpenSSL": "0:" + b"Salted__".hex(),
    f"{ENCRYPTED}.Age": "0:" + b"age-encryption.org/v1\n".hex(),
    f"{UNKNOWN_FORMAT}.Zip": f"{_ZIP_MEMBER}??(00|08)(0e|5d|5f|62)00",  # LZMA, Zstandard, XZ or PPMd
    f"{UNKNOWN_FORMAT}.RAR": "0:526172211a07",  # its unpacker is not free, so most systems lack it
    f"{UNKNOWN_FORMAT}.Zstandard": "0:28b52ffd",
    f"{UNKNOWN_FORMAT}.LZ4": "0:04224d18",
    f"{UNKNOWN_FORMAT}.Lzip": "0:4c5a495001",
}

# The marks of archives, disk images, installers, mail, and documents that can hold other files.
_AT_THE_START = re.compile(
    rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|LZIP|MZ|xar!|\x60\xea|0707|\xc7\x71|\x71\xc7"
    rb"|EGGA|ALZ\x01|..-l[hz].-|\xd0\xcf\x11\xe0|\xe4\x52\x5c\x7b|ITSF|[CZ]WS|\{\\rtf|.{257}ustar|.{32769}(CD|BEA)0"
    rb"|\x8c\x0d\x04|-----BEGIN PGP MESSAGE|Salted__|age-encryption",
    re.DOTALL,
)
_ANYWHERE = (
    *(b"PK\x03\x04", b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07", b"MSCF\0\0\0\0", b"%PDF-", b"koly\0\0\0\x04"),
    b"Content-Transfer-Encoding:",
)

NO_CLAMSCAN = Problem(
    "scanner",
    "clamscan is not installed, so archives and documents stay unchecked",
    "install it (Debian's package is clamav) and restart. It shows whether clamd could read all of a file",
)


def coverage_check(scanner: ClamAV, timeout: float, folder: Path) -> Engine:
    program = shutil.which("clamscan") or scanner.clamscan
    return Coverage(program, scanner, timeout, folder) if program else PlainFilesOnly()


class Coverage(Engine):
    batch = Batches.LARGEST

    def __init__(self, program: str, scanner: ClamAV, timeout: float, folder: Path) -> None:
        self._program, self._scanner = program, scanner
        self._folder, self._unpacked = folder, folder / "unpacked"
        self._batches = Batches(timeout)
        self._preparing = asyncio.Lock()
        self._runs = 0

    async def start(self) -> None:
        await self._tidy()

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        def tell_without_blame(path: Path, outcome: ScanOutcome) -> None:
            scan = outcome.scan
            tell(path, ScanOutcome(ScanResult(None, scan.detail)) if scan.good is False else outcome)

        await self._tidy()
        self._runs += 1
        try:
            async with self._preparing:
                words = await asyncio.to_thread(self._prepare)
            await self._batches.run(words, paths, tell_without_blame)
        finally:
            self._runs -= 1

    async def _tidy(self) -> None:
        """A clamscan that was killed leaves what it had unpacked."""
        async with self._preparing:
            if not self._runs:
                await asyncio.to_thread(shutil.rmtree, self._unpacked, ignore_errors=True)

    def _prepare(self) -> list[str]:
        limits = self._scanner.limits()
        signatures = keep_text(self._folder / "coverage.ldb", _signatures(limits))
        self._unpacked.mkdir(exist_ok=True)
        return [
            *(self._program, "--no-summary", "--stdout", f"--database={signatures}"),
            *("--alert-encrypted", "--alert-exceeds-max", f"--tempdir={self._unpacked}"),
            "--disable-cache",  # or else one file's answer would depend on the others in its batch
            f"--max-filesize={limits.file_size + MIB}",  # so that a member is seen to be over the limit
            f"--max-scansize={limits.scan_size}",
            f"--max-files={limits.files}",
            f"--max-recursion={limits.recursion}",
        ]


def _signatures(limits: Limits) -> str:
    target = "Engine:81-255,Target:0"
    lines = [f"{name};{target};0;{pattern}" for name, pattern in _UNREAD.items()]
    # A signature must have a pattern. This one is for a size alone, so it holds with the pattern or without.
    too_large = f"FileSize:{limits.file_size + 1}-{2**31 - 1}"
    lines.append(f"{TOO_LARGE}.MaxFileSize;{target},{too_large};0|1=0;0:{b'peerd'.hex()};0:{b'peerd'.hex()}")
    return "".join(f"{line}\n" for line in lines)


class PlainFilesOnly(Engine):
    """Without `clamscan`, ClamAV's word holds only for a file that has no other files within it."""

    async def run(self, paths: Sequence[Path], tell: Tell) -> None:
        (path,) = paths
        detail = "without clamscan, there is no telling whether the scanner could read all that it holds"
        unchecked = ScanOutcome(ScanResult(None, detail))
        tell(path, unchecked if await asyncio.to_thread(_may_hold_files, path) else GOOD)

    def problems(self) -> list[Problem]:
        return [NO_CLAMSCAN]


def _may_hold_files(path: Path) -> bool:
    with open(path, "rb") as file:
        if _AT_THE_START.match(window := file.read(MIB)):
            return True
        while not any(mark in window for mark in _ANYWHERE):
            if not (more := file.read(MIB)):
                return False
            window = window[-64:] + more
    return True
