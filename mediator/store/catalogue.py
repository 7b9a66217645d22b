"""Who holds which file. A search starts from its rarest term, so its cost follows its results."""

import hashlib
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Executable, Row, Select, bindparam, func, select
from sqlalchemy.dialects import postgresql, sqlite

from mediator import rules
from mediator.store import ledger, members
from mediator.store.schema import files, presence, terms
from mediator.terms import prefixes_of_query, terms_of_name
from peerd.base import limits
from peerd.base.errors import TooLarge
from peerd.base.text import fold
from peerd.wire.mediation import FileEntry, Listing, Registration
from peerd.wire.messages import Query

_PROBED_PREFIXES = 8
_PROBES = (64, 1024, 16_384)  # a term's files are counted only up to these, in turn
_RESULTS = 500
_ROWS_AT_ONCE = 1000
_LISTED_RATERS = 8000  # in one reply, which keeps it within the message limit

_IN_RANGE = (terms.c.term >= bindparam("low"), terms.c.term < bindparam("high"))
_COUNT = select(func.count()).select_from(
    select(terms.c.file).where(*_IN_RANGE).limit(bindparam("most")).subquery()
)
_ONE_FILE = select(files.c.id, files.c.folded).where(
    *(files.c[name] == bindparam(name) for name in ("peer", "sha256", "name"))
)
_ANY_WITH_HASH = (
    select(files.c.id)
    .where(files.c.peer == bindparam("peer"), files.c.sha256 == bindparam("sha256"))
    .limit(1)
)
_INSERT_NEW = {
    "sqlite": sqlite.insert(files).on_conflict_do_nothing().returning(files.c.id, files.c.folded),
    "postgresql": postgresql.insert(files).on_conflict_do_nothing().returning(files.c.id, files.c.folded),
}
_DELETE_TERM = terms.delete().where(terms.c.term == bindparam("whose"), terms.c.file == bindparam("which"))
_DELETE_FILE = files.delete().where(files.c.id == bindparam("which"))


def unlist_some(db: Connection, peer: str) -> bool:
    """Take a message's worth of a peer's files off the list. Returns whether more may be left."""
    member = members.find(db, peer, for_update=True)
    removed = _delete(db, db.execute(_files_of(peer).limit(limits.FILES_PER_MESSAGE)).all())
    db.execute(presence.update().where(presence.c.peer == peer).values(listed=member.listed - removed))
    return removed == limits.FILES_PER_MESSAGE


def register(db: Connection, peer: str, message: Registration) -> None:
    member = members.find(db, peer, for_update=True)
    listed = member.listed
    if message.reset:
        _delete(db, db.execute(_files_of(peer)).all())
        listed = 0
    elif message.remove:
        listed -= _delete(db, _known(db, peer, message.remove))
    listed += _insert(db, peer, message.add)
    if listed > limits.FILES_PER_PEER:
        raise TooLarge(f"a mediator lists at most {limits.FILES_PER_PEER:,} files for one peer")
    registered = member.registered or not message.more
    db.execute(presence.update().where(presence.c.peer == peer).values(listed=listed, registered=registered))
    if registered and not member.registered and listed > rules.LEAST_FILES:
        ledger.lock(db)
        with ledger.changing(db, ledger.load(db, [peer])) as accounts:
            accounts[peer].files += listed - rules.LEAST_FILES
        ledger.write_journal(db, "files", peer, None, listed - rules.LEAST_FILES)


def lists(db: Connection, peer: str, sha256: str) -> bool:
    return db.scalar(_ANY_WITH_HASH, {"peer": peer, "sha256": sha256}) is not None


def search(db: Connection, query: Query, asker: str, now: float) -> list[Listing]:
    tests = _tests_for(db, query)
    if not tests:
        return []
    found = select(files, presence.c.address).join_from(files, presence, presence.c.peer == files.c.peer)
    held: dict[str, list[Row[Any]]] = {}
    for row in db.execute(
        found.where(*tests, presence.c.online_until > now, files.c.peer != asker).limit(_RESULTS)
    ):
        if row.peer in held or len(held) < limits.SEARCH_PEERS:
            held.setdefault(row.peer, []).append(row)
    accounts, raters = ledger.load(db, held), ledger.raters_of(db, held)
    listings = []
    for peer, rows in held.items():
        said = [(rater, verdict, account.trust) for rater, (verdict, account) in raters[peer].items()]
        shown = said[: _LISTED_RATERS // len(held)]
        listing = Listing(
            peer=peer,
            address=rows[0].address,
            files=[(row.name, row.sha256, row.size) for row in rows],
            trust=accounts[peer].trust,
            recommenders={rater: trust for rater, verdict, trust in shown if verdict == rules.GOOD},
            non_recommenders={rater: trust for rater, verdict, trust in shown if verdict == rules.BAD},
            score=rules.score(accounts[peer].trust, (each[1:] for each in said)),
        )
        listings.append(listing)
    return sorted(listings, key=lambda listing: -listing.score)


def _tests_for(db: Connection, query: Query) -> list[ColumnElement[bool]]:
    """Nothing, if the query can match nothing. Text is only ever compared, never read as a pattern."""
    name, words = fold(query.name or ""), fold(query.words or "")
    if "\0" in name + words:
        return []
    tests = [files.c.sha256 == query.sha256] if query.sha256 else []
    tests += [files.c.name_hash == _name_hash(name), files.c.folded == name] if name else []
    if not tests:
        if not (prefixes := prefixes_of_query(words)[:_PROBED_PREFIXES]):
            return []
        rarest = select(terms.c.file).where(*_IN_RANGE).params(_range_of(_rarest(db, prefixes)))
        tests.append(files.c.id.in_(rarest.limit(_PROBES[-1])))
    position = func.instr if db.dialect.name == "sqlite" else func.strpos
    # One character can fold to four words, and SQLite takes no more than a thousand tests.
    return tests + [position(files.c.folded, word) > 0 for word in dict.fromkeys(words.split())]


def _rarest(db: Connection, prefixes: list[str]) -> str:
    for most in _PROBES if len(prefixes) > 1 else ():
        for prefix in prefixes:
            if db.execute(_COUNT, {**_range_of(prefix), "most": most}).scalar_one() < most:
                return prefix
    return prefixes[0]


def _range_of(prefix: str) -> dict[str, str]:
    return {"low": prefix, "high": prefix + "\U0010ffff"}


def _files_of(peer: str) -> Select[Any]:
    return select(files.c.id, files.c.folded).where(files.c.peer == peer)


def _known(db: Connection, peer: str, entries: Sequence[FileEntry]) -> list[Row[Any]]:
    """One at a time. Asked for many, PostgreSQL reads all the files of a peer that it takes for small."""
    keys = ({"peer": peer, "name": name, "sha256": sha256} for name, sha256 in {each[:2] for each in entries})
    return [row for key in keys for row in db.execute(_ONE_FILE, key)]


def _insert(db: Connection, peer: str, entries: Sequence[FileEntry]) -> int:
    """Returns how many of them are new."""
    rows = [
        {
            "peer": peer,
            "name": name,
            "folded": (folded := fold(name)),
            "sha256": sha256,
            "size": size,
            "name_hash": _name_hash(folded),
        }
        for name, sha256, size in entries
    ]
    new = db.execute(_INSERT_NEW[db.dialect.name], rows).all() if rows else []
    found_by = [{"term": term, "file": row.id} for row in new for term in terms_of_name(row.folded)]
    _execute_in_parts(db, terms.insert(), found_by)
    return len(new)


def _delete(db: Connection, rows: Sequence[Any]) -> int:
    entries = [{"whose": term, "which": row.id} for row in rows for term in terms_of_name(row.folded)]
    _execute_in_parts(db, _DELETE_TERM, entries)
    _execute_in_parts(db, _DELETE_FILE, [{"which": row.id} for row in rows])
    return len(rows)


def _execute_in_parts(db: Connection, statement: Executable, rows: list[dict[str, Any]]) -> None:
    """Names can have a quarter of a million terms in one message. So long a wait would pass for silence."""
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        db.execute(statement, rows[start : start + _ROWS_AT_ONCE])


def _name_hash(folded: str) -> int:
    return int.from_bytes(hashlib.sha256(folded.encode()).digest()[:8], signed=True)
