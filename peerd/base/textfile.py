"""The one place where a user's text file is decoded."""

import codecs
import sys
from pathlib import Path

from peerd.base.errors import InvalidInput

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text with plain line ends. `-` is standard input."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror}") from error
    try:
        return decode(data, encoding)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}") from error


def decode(data: bytes, encoding: str | None = None) -> str:
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError as error:
        raise InvalidInput(f"{encoding!r} is not a known encoding") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInput(
            f"line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}, and a code page "
            "cannot be told from the bytes; save the file as UTF-8, or give --encoding if the command has it"
        ) from error
    # Files joined with `cat` carry a mark in the middle; DOS tools end with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:4096]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"
