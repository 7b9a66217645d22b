"""Reading and changing trust. Every change takes the one lock, and leaves a line in the journal."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select

from mediator.rules import Account
from mediator.store.schema import accounts, journal, mediator, raters

_LOCK = mediator.update().values(sequence=mediator.c.sequence)
_ADVANCE = mediator.update().values(sequence=mediator.c.sequence + 1).returning(mediator.c.sequence)
_SOME = select(accounts).where(accounts.c.peer.in_(bindparam("peers", expanding=True)))
_SAVE = accounts.update().where(accounts.c.peer == bindparam("whose"))
_RATERS = (
    select(raters.c.provider, raters.c.verdict, accounts)
    .join_from(raters, accounts, accounts.c.peer == raters.c.rater)
    .where(raters.c.provider.in_(bindparam("providers", expanding=True)))
)


def lock(db: Connection) -> None:
    db.execute(_LOCK)


def note_check(db: Connection, now: float) -> None:
    """Test the database with a write, since a full database or a standby still answers reads."""
    # guard: readiness needs a write
    db.execute(mediator.update().values(checked_at=now))


def write_journal(db: Connection, kind: str, peer: str, transfer: str | None, value: int) -> None:
    sequence = db.execute(_ADVANCE).scalar_one()
    db.execute(
        journal.insert(),
        {"sequence": sequence, "kind": kind, "peer": peer, "transfer": transfer, "value": value},
    )


def account_in(row: Row[Any]) -> Account:
    return Account(row.good, row.bad, row.files, row.last_verdict, row.agreement)


def load(db: Connection, peers: Iterable[str]) -> dict[str, Account]:
    return {row.peer: account_in(row) for row in db.execute(_SOME, {"peers": list(peers)})}


def raters_of(db: Connection, providers: Iterable[str]) -> dict[str, dict[str, tuple[int, Account]]]:
    """For each provider, each rater's verdict and account."""
    found: dict[str, dict[str, tuple[int, Account]]] = {provider: {} for provider in providers}
    for row in db.execute(_RATERS, {"providers": list(found)}):
        found[row.provider][row.peer] = row.verdict, account_in(row)
    return found


@contextmanager
def changing(db: Connection, loaded: dict[str, Account]) -> Iterator[dict[str, Account]]:
    """Yield copies of the accounts, and save the copies that the block has changed."""
    copies = {peer: replace(account) for peer, account in loaded.items()}
    yield copies
    if changed := [
        {"whose": peer, **asdict(account)} for peer, account in copies.items() if account != loaded[peer]
    ]:
        db.execute(_SAVE, changed)


def page(db: Connection, offset: int, limit: int) -> list[tuple[str, Account]]:
    rows = db.execute(select(accounts).order_by(accounts.c.peer).offset(offset).limit(limit))
    return [(row.peer, account_in(row)) for row in rows]


def beginning_with(db: Connection, prefix: str) -> list[str]:
    query = select(accounts.c.peer).where(accounts.c.peer >= prefix, accounts.c.peer < prefix + "~").limit(5)
    return list(db.scalars(query))


def changes(db: Connection) -> int:
    return int(db.execute(select(mediator.c.sequence)).scalar_one())
