"""Search words, as people type them: without accents, in any case, anywhere in a path."""

import re
import unicodedata
from functools import lru_cache

from peerd.base.text import fold

_APOSTROPHES = dict.fromkeys(map(ord, "'`´‘’‚‛′ʹʻʼʽˈꞌ"))
_SPELT_OUT = {"æ": "ae", "œ": "oe", "þ": "th", "ð": "d", "ı": "i", "ȷ": "j", "ё": "е"}
_STRUCK = re.compile(r"LATIN SMALL LETTER (?:BARRED )?([A-Z])(?: WITH .*| BAR)?")  # ø and ł do not decompose
_MARKS = "\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f"
_MARKS_ON_LATIN = re.compile(f"(?<=[a-z])[{_MARKS}]+")


def plain(text: str) -> str:
    """Fold text, and remove apostrophes and the accents of Latin letters.

    Other scripts keep their marks, since й is a different letter from и.
    """
    if text.isascii():
        return text.lower().replace("'", "").replace("`", "")
    folded = fold(text.translate(_APOSTROPHES)).translate(_APOSTROPHES)
    return _MARKS_ON_LATIN.sub("", "".join(map(_plain_letter, folded)))


def words_in(text: str) -> list[str]:
    """The distinct words of a search.

    A slash separates words as a space does, so that a path finds its file.
    """
    return list(dict.fromkeys(plain(text).replace("/", " ").split()))


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key that sorts as a file manager does: case and accents do not count, and 2 comes before 10."""
    parts = re.split(r"0*([0-9]+)", plain(name))  # text and numbers take turns
    return [(len(part) * (place % 2), part) for place, part in enumerate(parts)], name


def runs_in(word: str, length: int) -> list[str]:
    return [word[start : start + length] for start in range(len(word) - length + 1)]


@lru_cache(maxsize=4096)
def _plain_letter(letter: str) -> str:
    base = unicodedata.normalize("NFD", letter)[0]
    if spelt := _SPELT_OUT.get(letter) or _SPELT_OUT.get(base):
        return spelt
    latin = _STRUCK.fullmatch(unicodedata.name(base, ""))
    return latin[1].lower() if latin else letter
