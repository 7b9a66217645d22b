"""Opening a user's file that may be compressed, within a bound on what it unpacks to."""

import importlib
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import SEEK_END, BufferedReader
from typing import IO, cast

from peerd.base.errors import InvalidInput, TooLarge
from peerd.base.limits import MIB

# Real tables pack three- to twentyfold. A bomb packs a thousandfold, and so is given up early.
MOST_RATIO, ALWAYS_BYTES, MOST_BYTES = 100, 32 * MIB, 2048 * MIB

_MODULES = {"gzip": "zlib_ng.gzip_ng", "bzip2": "bz2", "xz": "lzma"}
_PACKED = re.compile(rb"(?P<gzip>\x1f\x8b\x08)|(?P<bzip2>BZh\d1AY&SY)|(?P<xz>\xfd7zXZ\0)|(?P<zip>PK\x03\x04)")


@contextmanager
def unpacked(file: BufferedReader) -> Iterator[IO[bytes]]:
    """It is unpacked once for nothing, so that no time or memory is spent on the content of a bomb."""
    if not (packed := _PACKED.match(file.peek(16))):
        yield file
        return
    with ExitStack() as stack:
        source = file if file.seekable() else stack.enter_context(_spooled(file))
        start = source.tell()
        most = min(max(MOST_RATIO * (source.seek(0, SEEK_END) - start), ALWAYS_BYTES), MOST_BYTES)
        source.seek(start)
        try:
            content = stack.enter_context(_open(str(packed.lastgroup), source))
            _drain(content, most, len)
            content.seek(0)
        except InvalidInput:
            raise
        except Exception as error:  # each library has errors of its own, and several
            raise InvalidInput(
                f"it is compressed with {packed.lastgroup}, but damaged or cut short; fetch or pack it again"
            ) from error
        yield content


def _drain(file: IO[bytes], most: int, into: Callable[[bytes], int]) -> None:
    size = 0
    while block := file.read(MIB):
        if (size := size + into(block)) > most:
            raise TooLarge(
                f"it unpacks to more than {most // MIB:,} MiB, the limit for a compressed file of its size; "
                "if you trust it, unpack it yourself"
            )


@contextmanager
def _spooled(pipe: IO[bytes]) -> Iterator[IO[bytes]]:
    import tempfile

    with tempfile.SpooledTemporaryFile(ALWAYS_BYTES) as copy:
        _drain(pipe, MOST_BYTES, copy.write)
        copy.seek(0)
        yield copy


def _open(packer: str, file: IO[bytes]) -> IO[bytes]:
    if packer == "zip":
        return _only_member(file)
    try:
        module = importlib.import_module(_MODULES[packer])
    except ImportError:
        raise InvalidInput(f"this Python was built without {packer}; unpack the file yourself") from None
    return cast(IO[bytes], module.open(file))


def _only_member(file: IO[bytes]) -> IO[bytes]:
    import zipfile

    try:
        archive = zipfile.ZipFile(file)
        members = [
            each
            for each in archive.infolist()
            if not (each.is_dir() or each.filename.startswith("__MACOSX/"))
        ]
        if any(
            each.filename in ("[Content_Types].xml", "mimetype", "Index/Document.iwa") for each in members
        ):
            raise InvalidInput("it is a spreadsheet or an office document, not text; save it as CSV (UTF-8)")
        if len(members) != 1:
            raise InvalidInput(f"it is a zip archive of {len(members):,} files; unpack it, and name one")
        # zipfile unpacks its other methods without a bound on memory.
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise NotImplementedError
        return archive.open(members[0])
    except (RuntimeError, UnicodeError):
        raise InvalidInput("it is a zip archive, encrypted or of a rare kind; unpack it yourself") from None
