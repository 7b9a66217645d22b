"""The catalogue of which peer offers which file."""

import hashlib
from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, bindparam, func, or_, select
from sqlalchemy.dialects import postgresql, sqlite

from mediator import rules
from mediator.store import ledger, members, words
from mediator.store.schema import files, presence
from mediator.terms import words_of_file
from peerd.base import limits
from peerd.base.errors import TooLarge
from peerd.base.text import fold
from peerd.base.words import words_in
from peerd.protocol.matching import endings_of
from peerd.protocol.mediation import FileEntry, ListedProvider, Registration
from peerd.protocol.messages import Query

_RESULTS = 500
_LISTED_RATERS = 8000  # in one reply, which keeps it within the message limit

_ONE_FILE = select(files.c.id, files.c.words).where(
    *(files.c[name] == bindparam(name) for name in ("peer", "sha256", "name"))
)
_ANY_WITH_HASH = (
    select(files.c.id)
    .where(files.c.peer == bindparam("peer"), files.c.sha256 == bindparam("sha256"))
    .limit(1)
)
_ADDED = (files.c.id, files.c.words, files.c.name, files.c.sha256)
_INSERT_NEW = {
    "sqlite": sqlite.insert(files).on_conflict_do_nothing().returning(*_ADDED),
    "postgresql": postgresql.insert(files).on_conflict_do_nothing().returning(*_ADDED),
}
_DELETE_FILE = files.delete().where(files.c.id == bindparam("which"))


def unlist_some(db: Connection, peer: str) -> bool:
    """Remove up to `FILES_PER_MESSAGE` of a peer's files. Returns whether more may be left."""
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
    listed += _insert(db, peer, message)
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


def search(
    db: Connection, in_force: rules.Rules, query: Query, asker: str, now: float
) -> list[ListedProvider]:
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
        listing = ListedProvider(
            peer=peer,
            address=rows[0].address,
            files=[(row.name, row.sha256, row.size) for row in rows],
            trust=accounts[peer].trust,
            recommenders={rater: trust for rater, verdict, trust in shown if verdict == rules.GOOD},
            non_recommenders={rater: trust for rater, verdict, trust in shown if verdict == rules.BAD},
            score=in_force.score(accounts[peer], raters[peer]),
        )
        listings.append(listing)
    return sorted(listings, key=lambda listing: -listing.score)


def _tests_for(db: Connection, query: Query) -> list[ColumnElement[bool]]:
    """The SQL conditions for a query, or none if it can match no file.

    Typed text is never read as a pattern.
    """
    name, typed = fold(query.name or ""), words_in(query.words or "")
    if "\0" in "".join([name, *typed, *query.extensions]):
        return []
    tests = [files.c.sha256 == query.sha256] if query.sha256 else []
    tests += [files.c.name_hash == _name_hash(name), files.c.folded == name] if name else []
    if not tests:
        if (candidates := words.candidates(db, " ".join(typed))) is None:
            return []
        tests.append(files.c.id.in_(candidates))
    tests += [files.c.size >= query.min_size] if query.min_size else []
    tests += [files.c.size <= query.max_size] if query.max_size is not None else []
    if endings := endings_of(query):
        tests.append(or_(*(files.c.folded.endswith(each, autoescape=True) for each in endings)))
    position = func.instr if db.dialect.name == "sqlite" else func.strpos
    return tests + [position(files.c.words, word) > 0 for word in typed]


def _files_of(peer: str) -> Select[Any]:
    return select(files.c.id, files.c.words).where(files.c.peer == peer)


def _known(db: Connection, peer: str, entries: Sequence[FileEntry]) -> list[Row[Any]]:
    """The stored rows of these files.

    They are fetched one at a time: given many keys at once, PostgreSQL scans all the files of a peer that it
    believes to have few.
    """
    keys = ({"peer": peer, "name": name, "sha256": sha256} for name, sha256 in {each[:2] for each in entries})
    return [row for key in keys for row in db.execute(_ONE_FILE, key)]


def _insert(db: Connection, peer: str, message: Registration) -> int:
    """Add the message's files, and return how many are new.

    A file that is listed already is indexed again if its folder has changed.
    """
    rows = {
        (name, sha256): {
            "peer": peer,
            "name": name,
            "folded": (folded := fold(name)),
            "sha256": sha256,
            "size": size,
            "name_hash": _name_hash(folded),
            "words": words_of_file(name, folders),
        }
        for (name, sha256, size), folders in zip(
            message.add, chain(message.folders, repeat("")), strict=False
        )
    }
    new = db.execute(_INSERT_NEW[db.dialect.name], list(rows.values())).all() if rows else []
    for row in new:
        del rows[row.name, row.sha256]
    listed = [(again, db.execute(_ONE_FILE, again).one()) for again in rows.values()]
    if moved := [(again, row) for again, row in listed if row.words != again["words"]]:
        _delete(db, [row for _, row in moved])
        words.add(db, db.execute(_INSERT_NEW[db.dialect.name], [again for again, _ in moved]).all())
    words.add(db, new)
    return len(new)


def _delete(db: Connection, rows: Sequence[Any]) -> int:
    words.remove(db, rows)
    if rows:
        db.execute(_DELETE_FILE, [{"which": row.id} for row in rows])
    return len(rows)


def _name_hash(folded: str) -> int:
    return int.from_bytes(hashlib.sha256(folded.encode()).digest()[:8], signed=True)
