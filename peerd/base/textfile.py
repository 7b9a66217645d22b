"""The one place where a user's text file is decoded."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import Any, cast

from peerd.base.errors import InvalidInput, TooLarge
from peerd.base.limits import MIB
from peerd.base.unpacking import unpacked

_BLOCK_BYTES = MIB // 8  # the cells of one block then stay in the processor's cache
_LINE_CHARS = MIB

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook or an office document, not text; save it as CSV (UTF-8)",
    rb"SQLite format 3\0": "an SQLite database, not text; export the table as CSV",
    rb"PAR1\x15|ARROW1\0|\x93NUMPY|MATLAB \d\.\d MAT|\x89HDF": "a binary data file; export it as CSV",
    rb"%PDF-\d": "a PDF, not text; export the table as CSV",
    rb"\{\\rtf\d": "rich text; save it as plain text",
    rb"(?s:.{257})ustar[\0 ]": "a tar archive; unpack it, and name the file in it",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x8b|PK\x03\x04": (
        "an archive that cannot be read here; unpack it first"
    ),
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml))": "a web page or XML; download or export the plain file",
    rb"version https://git-lfs": "only a pointer to a file in Git LFS; fetch that with `git lfs pull`",
}
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x19]")


class NotText(InvalidInput):
    """The bytes are no text in the encoding that was tried."""


def read_text(path: Path, encoding: str | None = None, most: int = MIB) -> str:
    """The text of a small file, with plain line ends."""
    with _opened(path) as file:
        if len(data := file.read(most + 1)) > most:
            raise TooLarge(f"it is over {most // MIB} MiB, which no such file is; is it the right one?")
        return decode(data, encoding)


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[Iterator[str]]:
    """Blocks of whole lines, from a file of any size that may be compressed. Errors get the file's name."""
    with _opened(path) as file, unpacked(file) as content:
        if kind := _other_kind(head := content.read(_BLOCK_BYTES)):
            raise NotText(kind)
        yield _whole_lines(_decoded(head, iter(partial(content.read, _BLOCK_BYTES), b""), encoding))


def decode(data: bytes, encoding: str | None = None) -> str:
    return _plain("".join(_decoded(data, (), encoding)).replace("\ufeff", "").rstrip("\x1a\x00"))


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    """`-` is standard input."""
    try:
        with ExitStack() as stack:
            if str(path) == "-":
                stack.callback((reader := BufferedReader(cast(Any, sys.stdin.buffer))).detach)
                yield reader
            else:
                yield stack.enter_context(open(path, "rb"))
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror}") from error
    except InvalidInput as error:
        raise type(error)(f"{path}: {error}") from None


def _decoded(head: bytes, rest: Iterable[bytes], encoding: str | None) -> Iterator[str]:
    encoding, lines = encoding or _detect(head), 0
    try:
        bytes(4).decode(encoding, "ignore")  # refuses what is no text encoding, such as zlib
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError) as error:
        raise InvalidInput(f"{encoding!r} is not a known encoding") from error
    try:
        for blocks in ([head], rest):
            for block in blocks:
                yield (text := decoder.decode(block))
                lines += text.count("\n") or text.count("\r")
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        if kind := _other_kind(head):
            raise NotText(kind) from error
        if encoding == "utf-8" and _CONTROLS.search(head):
            raise NotText("it is binary data, not text") from error
        before = error.object[: error.start].decode(error.encoding.replace("charmap", "latin-1"), "replace")
        line = lines + _plain(before).count("\n") + 1
        raise NotText(
            f"line {line}: byte 0x{error.object[error.start]:02x} is not {encoding.upper()}, and a code page "
            "cannot be told from the bytes; save the file as UTF-8, or give --encoding if the command has it"
        ) from error
    except UnicodeError as error:
        raise NotText(f"it is not {encoding.upper()}: {error}") from error


def _whole_lines(texts: Iterable[str]) -> Iterator[str]:
    """Without the line end after each block."""
    rest = ""
    for text in texts:
        # Files joined with `cat` carry a mark in the middle. A last CR may be half of a line end.
        text = rest + text.replace("\ufeff", "")
        settled = text.rstrip("\r")
        lines, end, rest = _plain(settled).rpartition("\n")
        if len(rest := rest + text[len(settled) :]) > _LINE_CHARS:
            raise TooLarge(f"it has a line of over {_LINE_CHARS:,} characters; is it the right file?")
        if end:
            yield lines
    yield _plain(rest).rstrip("\x1a\x00")  # DOS tools end with Ctrl-Z


def _plain(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _other_kind(head: bytes) -> str | None:
    return next((f"it is {kind}" for start, kind in _OTHER_KINDS.items() if re.match(start, head)), None)


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:4096]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"
