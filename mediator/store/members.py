"""Logging in and out, and who is online."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, Row, func, select

from mediator.rules import BAD, GOOD, Account
from mediator.store import ledger
from mediator.store.schema import accounts, presence, raters, transfers
from peerd.base import limits
from peerd.base.errors import NotFound
from peerd.base.ids import short
from peerd.protocol.mediation import Beat

_MISSED_BEATS = 3


def beat(db: Connection, peer: str, message: Beat, now: float) -> int:
    """Note that the peer is online, and open its account if it is new. Returns how many files it lists."""
    values = {"address": message.address, "online_until": now + _MISSED_BEATS * message.seconds}
    update = presence.update().where(presence.c.peer == peer).values(values).returning(presence.c.listed)
    if (listed := db.scalar(update)) is None:
        ledger.lock(db)
        # Another replica may have opened the account while we waited for the lock.
        if (listed := db.scalar(update)) is None:
            db.execute(accounts.insert().values(peer=peer, **asdict(Account())))
            db.execute(presence.insert().values(peer=peer, listed=0, registered=False, **values))
    return int(listed or 0)


def log_out(db: Connection, peer: str) -> None:
    db.execute(presence.update().where(presence.c.peer == peer).values(online_until=0))


def expel(db: Connection, peer: str) -> None:
    """Log a former member out, and take back what it has said of others. It can safely be done twice."""
    ledger.lock(db)
    log_out(db, peer)
    tallies = db.execute(raters.delete().where(raters.c.rater == peer).returning(raters)).all()
    with ledger.changing(db, ledger.load(db, (each.provider for each in tallies))) as providers:
        for tally in tallies:
            providers[tally.provider].credit(GOOD, -tally.counted_good)
            providers[tally.provider].credit(BAD, -tally.counted_bad)
    if tallies:
        db.execute(transfers.update().where(transfers.c.requester == peer).values(unjudged=0))
        ledger.write_journal(db, "expulsion", peer, None, len(tallies))


def find(db: Connection, peer: str, *, for_update: bool = False) -> Row[Any]:
    query = select(presence).where(presence.c.peer == peer)
    if (row := db.execute(query.with_for_update() if for_update else query).first()) is None:
        raise NotFound(f"{short(peer)} has never logged in at this mediator")
    return row


def online_trust(db: Connection, now: float) -> dict[str, float]:
    query = (
        select(accounts)
        .join(presence, presence.c.peer == accounts.c.peer)
        .where(presence.c.online_until > now)
    )
    return {row.peer: ledger.account_in(row).trust for row in db.execute(query.limit(limits.PEERS - 1))}


def entrances(db: Connection, now: float, count: int) -> list[tuple[str, str]]:
    """Some peers through which a newcomer can join the gossip."""
    query = select(presence.c.peer, presence.c.address).where(
        presence.c.online_until > now, presence.c.address.is_not(None)
    )
    return [(row.peer, row.address) for row in db.execute(query.order_by(func.random()).limit(count))]


def count_online(db: Connection, now: float) -> int:
    return db.scalar(select(func.count()).where(presence.c.online_until > now)) or 0
