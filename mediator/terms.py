"""The terms under which a file's path is indexed. No I/O.

A search word matches anywhere in a run of letters, and from the start of a run of digits. So a term of
letters is also listed under each of its suffixes, here called ends. Scripts that are written without spaces
give runs that are too long and too many for that, so there a file gets one term starting at each character.
"""

import re

from peerd.base.words import plain

_TERM = re.compile(r"\d+|[^\W\d_]+|[^\w\s./\-]")
_UNSPACED_FROM = "\u0e00"  # Thai, and then most scripts of East Asia
_MOST_CHARS = 24


def words_of_file(name: str, folders: str) -> str:
    return f"{plain(folders)}/{plain(name)}"


def terms_of_name(words: str) -> set[str]:
    terms: set[str] = set()
    for run in _TERM.findall(words):
        starts = [at for at in range(len(run)) if at == 0 or max(run[at - 1], run[at]) >= _UNSPACED_FROM]
        terms.update(run[at : at + _MOST_CHARS] for at in starts)
    return terms


def ends_of_term(term: str) -> list[str]:
    spaced = term.isalpha() and term[0] < _UNSPACED_FROM
    return [term[at:] for at in range(1, len(term)) if spaced]


def prefixes_of_query(words: str) -> list[str]:
    """The query's runs, longest first. In a path that matches, each run begins a term or a term's suffix."""
    return sorted({run[:_MOST_CHARS] for run in _TERM.findall(words)}, key=lambda run: (-len(run), run))
