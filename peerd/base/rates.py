"""Parses transfer rates as people write them, such as `500kB` or `10Mbit`."""

import re

from peerd.base.errors import InvalidInput
from peerd.base.text import parse_size, size_text

_RATE = re.compile(r"(\d[\d.]*\s*(?:[kmgt]i?)?)(bits?|bytes?|b)?(ps|\s*/\s*s(?:ec)?)?", re.IGNORECASE)


def parse_rate(text: str) -> tuple[int, str | None]:
    """The rate in bytes a second, and a warning if the text could mean either bits or bytes."""
    try:
        if not (match := _RATE.fullmatch(text.strip())):
            raise InvalidInput
        size, unit, per = match[1], match[2] or "", (match[3] or "").lower()
        amount = parse_size(size)
    except InvalidInput:
        raise InvalidInput(f"{text!r} is not a rate; write it like 500kB, 2 MB/s or 10Mbit") from None
    in_bits = unit.lower().startswith("bit") or (unit == "b" and bool(per))
    rate = round(amount / 8) if in_bits else amount
    if not rate and re.search("[1-9]", size):
        raise InvalidInput(f"{text!r} is less than a byte a second, and 0 would be no limit; give it a unit")
    if unit == "b" and per != "ps" and rate:
        other = f"bytes, write {size}B" if in_bits else f"bits, write {size}bit"
        return rate, f"{text!r} is read as {size_text(rate)} a second; if you mean {other}"
    return rate, None
