"""From what a user types to a query. No I/O."""

import re

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import SHA256_PATTERN
from peerd.protocol.messages import Query

_EXTENSION = re.compile(r"\*\.(\w{1,12})(?!\S)")
_STARS_AND_QUOTES = re.compile('[*"“”„]')


def query_for(text: str) -> Query:
    """Read a hash, or else words. `*.flac` is an extension. Other stars, and quotes, separate words."""
    text = text.strip()
    if not 0 < len(text) <= limits.QUERY_CHARS:
        raise InvalidInput(f"a search has 1 to {limits.QUERY_CHARS} characters")
    if re.fullmatch(SHA256_PATTERN, text.lower()):
        return Query(sha256=text.lower())
    return words_query(text)


def words_query(text: str) -> Query:
    extensions = tuple(dict.fromkeys(_EXTENSION.findall(text)))[: limits.EXTENSIONS]
    words = _STARS_AND_QUOTES.sub(" ", _EXTENSION.sub("*", text) if len(extensions) > 1 else text).strip()
    return Query(words=words or ("." if extensions else text), extensions=extensions)
