"""The search index: `terms` maps each term to its files, and `ends` maps each suffix to its terms.

A search starts from its rarest term, so its cost follows its results.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import Connection, Select, bindparam, exists, func, select, union_all
from sqlalchemy.dialects import postgresql, sqlite

from mediator.store.schema import ends, terms
from mediator.terms import ends_of_term, prefixes_of_query, terms_of_name

Item = TypeVar("Item")
_PROBED_PREFIXES = 8
_PROBES = (64, 1024, 16_384)  # to find the rarest term, files are counted up to each of these in turn
_ROWS_AT_ONCE = 1000
# The most suffixes that one message adds. Only random names have more, and those are still found by their
# beginnings.
_NEW_ENDS = 30_000

_ENDING = select(ends.c.term).where(ends.c.ending >= bindparam("low"), ends.c.ending < bindparam("high"))
_WITH_TERM = select(
    union_all(
        select(terms.c.file).where(terms.c.term >= bindparam("low"), terms.c.term < bindparam("high")),
        select(terms.c.file).where(terms.c.term.in_(_ENDING.limit(_PROBES[1]))),
    ).subquery()
)
_COUNT = select(func.count()).select_from(_WITH_TERM.limit(bindparam("most")).subquery())
_AMONG = ends.c.term.in_(bindparam("among", expanding=True))
_KNOWN = select(ends.c.term).where(_AMONG).distinct()
_ADD_END = {
    "sqlite": sqlite.insert(ends).on_conflict_do_nothing(),
    "postgresql": postgresql.insert(ends).on_conflict_do_nothing(),
}
_DELETE_TERM = terms.delete().where(terms.c.term == bindparam("whose"), terms.c.file == bindparam("which"))
_DELETE_UNUSED = ends.delete().where(_AMONG, ~exists().where(terms.c.term == ends.c.term))


def add(db: Connection, files: Sequence[Any]) -> None:
    """Index these files. Each is a row with an `id` and its `words`."""
    rows = [{"term": term, "file": row.id} for row in files for term in terms_of_name(row.words)]
    for part in _parts(rows):
        db.execute(terms.insert(), part)
    new = _with_ends(row["term"] for row in rows)
    known = {term for part in _parts(new) for term in db.scalars(_KNOWN, {"among": part})}
    pairs = ({"ending": end, "term": term} for term in new if term not in known for end in ends_of_term(term))
    for part in _parts(islice(pairs, _NEW_ENDS)):
        db.execute(_ADD_END[db.dialect.name], part)


def remove(db: Connection, files: Sequence[Any]) -> None:
    rows = [{"whose": term, "which": row.id} for row in files for term in terms_of_name(row.words)]
    for part in _parts(rows):
        db.execute(_DELETE_TERM, part)
    for among in _parts(_with_ends(row["whose"] for row in rows)):
        db.execute(_DELETE_UNUSED, {"among": among})


def candidates(db: Connection, words: str) -> Select[Any] | None:
    """A query for the ids of files that may have the words, or None if the words hold no term."""
    if not (prefixes := prefixes_of_query(words)[:_PROBED_PREFIXES]):
        return None
    return _WITH_TERM.params(_range_of(_rarest(db, prefixes))).limit(_PROBES[-1])


def _rarest(db: Connection, prefixes: list[str]) -> str:
    for most in _PROBES if len(prefixes) > 1 else ():
        for prefix in prefixes:
            if db.execute(_COUNT, {**_range_of(prefix), "most": most}).scalar_one() < most:
                return prefix
    return prefixes[0]


def _range_of(prefix: str) -> dict[str, str]:
    return {"low": prefix, "high": prefix + "\U0010ffff"}


def _with_ends(given: Iterable[str]) -> list[str]:
    """The terms that have suffixes to index. They are sorted, so that all replicas lock rows in one order."""
    return sorted(filter(ends_of_term, set(given)))


def _parts(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Split rows into short statements.

    One message can have a quarter of a million terms, and the watchdog would take so long a statement for
    silence.
    """
    rest = iter(items)
    while part := list(islice(rest, _ROWS_AT_ONCE)):
        yield part
