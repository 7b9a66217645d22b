"""The terms under which a file's name is found. No I/O.

A search word matches from the start of a run of letters or digits. In scripts that are written
without spaces it matches from any character.
"""

import re

_TERM = re.compile(r"\d+|[^\W\d_]+|[^\w\s.\-]")
_UNSPACED_FROM = "\u0e00"  # Thai, and then most scripts of East Asia
MOST_CHARS = 24


def terms_of_name(folded: str) -> set[str]:
    terms: set[str] = set()
    for run in _TERM.findall(folded):
        starts = [at for at in range(len(run)) if at == 0 or max(run[at - 1], run[at]) >= _UNSPACED_FROM]
        terms.update(run[at : at + MOST_CHARS] for at in starts)
    return terms


def prefixes_of_query(folded: str) -> list[str]:
    """Each is the beginning of some term of every name that fits. The longest come first."""
    return sorted({run[:MOST_CHARS] for run in _TERM.findall(folded)}, key=lambda run: (-len(run), run))
