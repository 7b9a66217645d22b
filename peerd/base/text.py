"""Comparing and showing text that came from users or peers."""

import os
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

from peerd.base.errors import InvalidInput

# Controls, lone surrogates, and the marks that reorder or break a line.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u200e\u200f\u2028-\u202e\u2066-\u2069]")
_SIZE = re.compile(r"(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*([smhdw]|(?:sec|second|min|minute|hour|day|week)s?)")
_SECONDS_IN = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}


def fold(text: str) -> str:
    """The form in which names are compared: NFKC and case folded."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def printable(text: str) -> str:
    """Escape the characters that a terminal would obey, and not show."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def replace_unsafe(text: str, substitute: str) -> str:
    return _UNSAFE.sub(substitute, text)


def path_text(path: str | bytes | os.PathLike[str]) -> str:
    """A path as valid Unicode, whatever its bytes and the locale are."""
    return os.fsencode(path).decode("utf-8", "replace")


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def some(items: Sequence[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.0f} B" if unit == "B" else f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def seconds_in(text: str) -> float | None:
    """The length of a duration such as `90m` or `7 days`, or None if the text is no duration."""
    match = _DURATION.fullmatch(text.strip().lower())
    return float(match[1]) * _SECONDS_IN[match[2][0]] if match else None


def parse_since(text: str, now: float) -> float:
    """Parse an age such as `90m` or `7 days`, an ISO date or a Unix time into a Unix time."""
    typed = text.strip()
    if (age := seconds_in(typed)) is not None:
        return max(0.0, now - age)
    if re.fullmatch(r"\d{10}(\.\d+)?", typed):
        return float(typed)
    try:
        return max(0.0, datetime.fromisoformat(typed.upper()).timestamp())
    except (ValueError, OverflowError):
        raise InvalidInput(f"{text!r} is not a time; write it like 90m, 12h, 7d or 2025-06-01") from None


def parse_size(text: str) -> int:
    """Parse a size such as `1500`, `1.5k`, `2MB` or `2MiB` into bytes."""
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise InvalidInput(f"{text!r} is not a size; write it like 1500, 20MB or 1GiB")
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return round(float(number) * int((1024 if binary else 1000) ** power))
