"""The one place where a user's text file is opened, within limits on its size."""

import io
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

from peerd.base.errors import InvalidInput, TooLarge
from peerd.base.limits import KIB, MIB

_LINE_CHARS = 128 * KIB  # as the csv module allows for one cell
# Real tables compress three- to twentyfold and a decompression bomb a thousandfold, so a limit on the ratio
# stops a bomb early.
_MOST_RATIO, _ALWAYS_BYTES, _MOST_BYTES = 100, 32 * MIB, 2048 * MIB
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")  # bytes that cannot be decoded become these surrogates


class NotText(InvalidInput):
    """The bytes are no text in the encoding that was tried."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a small file, with plain line ends."""
    with _opened(path) as file:
        if len(data := file.read(MIB + 1)) > MIB:
            raise TooLarge("it is over 1 MiB, which no such file is; is it the right one?")
        return "".join(_decoded(io.BytesIO(data), encoding))


@contextmanager
def open_lines(path: Path, encoding: str | None = None) -> Iterator[Iterator[str]]:
    """The lines of a file of any size, which may be compressed.

    An error's text begins with the file's name.
    """
    with _opened(path) as file:
        yield chain.from_iterable(map(io.StringIO, _decoded(_within_limit(file), encoding)))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, or standard input for `-`, and put its name in any error."""
    try:
        # A file opened by its descriptor has no name, so its content alone says whether it is compressed.
        raw = sys.stdin.buffer if str(path) == "-" else io.FileIO(os.open(path, os.O_RDONLY))
        with io.BufferedReader(cast(Any, raw)) as file:
            yield file
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror}") from error
    except InvalidInput as error:
        raise type(error)(f"{path}: {error}") from None


def _decoded(file: IO[bytes], encoding: str | None) -> Iterator[str]:
    """Decode the file in blocks of whole lines.

    A code page is never guessed, since a wrong guess would change ids.
    """
    buffered, line = io.BufferedReader(cast(Any, file)), 1
    encoding = encoding or json.detect_encoding(buffered.peek(4))  # UTF-8, UTF-16 or UTF-32
    try:
        text = io.TextIOWrapper(buffered, encoding, "surrogateescape")
        while block := text.read(_LINE_CHARS // 8):
            rest = text.readline(_LINE_CHARS)
            # guard: a line has an end
            if len(rest) == _LINE_CHARS:
                raise TooLarge(f"it has a line of over {_LINE_CHARS:,} characters; is it the right file?")
            # Files that were joined with `cat` have a byte-order mark in the middle. DOS ends with Ctrl-Z.
            block = (block + rest).replace("\ufeff", "").rstrip("\x1a\0")
            if ("\0" in block or not block.isascii()) and (found := _NOT_TEXT.search(block)):
                line += block.count("\n", 0, found.start())
                raise UnicodeError
            yield block
            line += block.count("\n")
    except LookupError as error:
        raise InvalidInput(f"{encoding!r} is not a known encoding") from error
    except UnicodeError as error:
        raise NotText(
            f"line {line}: it is binary data, such as a workbook, or text that is not {encoding.upper()}; "
            "save it as CSV or plain text in UTF-8, or give --encoding if the command has it"
        ) from error


def _within_limit(file: IO[bytes]) -> IO[bytes]:
    """The file's unpacked content.

    A compressed file is first unpacked only to measure it, so that a bomb costs no memory.
    """
    size = file.seek(0, io.SEEK_END) if file.seekable() else 0  # a pipe or a device has no size
    try:
        if (content := _unpacked(file, size)) is file:
            return file
        if not size:
            return _within_limit(io.BytesIO(file.read(_MOST_BYTES)))
        most = min(max(_MOST_RATIO * size, _ALWAYS_BYTES), _MOST_BYTES)
        while content.read(MIB):
            # guard: a bomb is given up
            if content.tell() > most:
                raise TooLarge(
                    f"it unpacks to more than {most // MIB:,} MiB, the limit for a compressed file of its "
                    "size; if you trust it, unpack it yourself"
                )
        content.seek(0)
        return content
    except InvalidInput:
        raise
    except Exception as error:  # each compression format raises several error types of its own
        raise InvalidInput("it is compressed, but damaged, encrypted or cut short; pack it again") from error


def _unpacked(file: IO[bytes], size: int) -> IO[bytes]:
    import zipfile  # imported here, since only commands that read large files need it

    from xopen import xopen

    is_zip = size > 0 and zipfile.is_zipfile(file)  # `is_zipfile` would read an endless device for ever
    if size:
        file.seek(0)
    if not is_zip:
        return xopen(cast(Any, file), "rb", threads=0)
    archive = zipfile.ZipFile(file)
    members = [each for each in archive.infolist() if not (each.is_dir() or "__MACOSX/" in each.filename)]
    # zipfile unpacks the other compression methods without a bound on memory.
    if [each.compress_type for each in members] not in ([zipfile.ZIP_STORED], [zipfile.ZIP_DEFLATED]):
        raise InvalidInput("it is a spreadsheet, or no plain zip of one file; save it as CSV, or unpack it")
    return archive.open(members[0])
