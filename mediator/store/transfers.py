"""A transfer's life at the mediator: brokered, accepted, ended, and given a verdict.

- A transfer is brokered only for a file that its provider lists.
- A verdict counts only from the requester of a transfer that was brokered and accepted, and once.
- Either the gate's question or the provider's signature shows the acceptance, so a provider cannot
  escape a verdict by staying silent. Only its report of the end confirms that it sent the file.
- The penalty for a missing verdict needs both sides' word that the transfer finished.
  A verdict on a later transfer of the same file lifts it: the requester was restarted, and lost the first.
"""

import secrets
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, literal_column, select

from mediator.rules import BAD, GOOD, JURY, Rules, Standing, Tally, Transfer
from mediator.store import catalogue, ledger, members
from mediator.store.schema import CLOSED, OPEN, PENALISED, raters, transfers
from peerd.base import limits
from peerd.base.errors import Conflict, InvalidInput, NotFound, Refused
from peerd.base.ids import short
from peerd.protocol.mediation import Brokered, BrokerRequest, GateQuestion, GateValues, VerdictNote

_ONE = select(transfers).where(transfers.c.id == bindparam("which"))
_CHANGE = transfers.update().where(transfers.c.id == bindparam("which"))
_UNJUDGED = select(transfers).where(
    transfers.c.provider == bindparam("whose"), transfers.c.unjudged == literal_column("1")
)
_OPEN = select(transfers.c.id).where(transfers.c.requester == bindparam("whose"), transfers.c.open == OPEN)
_OVERDUE = _OPEN.where(
    transfers.c.ended_at < bindparam("before"), transfers.c.received_at < bindparam("before")
)
_SUPERSEDED = select(transfers.c.id, transfers.c.open).where(
    transfers.c.requester == bindparam("whose"),
    transfers.c.open.in_([OPEN, PENALISED]),
    transfers.c.brokered_at < bindparam("before"),
    transfers.c.sha256 == bindparam("file"),
    transfers.c.received_at.is_not(None),
)
_ACCEPT = _CHANGE.where(transfers.c.accepted.is_(False)).values(accepted=True)
_TALLIES = select(raters.c.rater, *(raters.c[each.name] for each in fields(Tally))).where(
    raters.c.provider == bindparam("on"), raters.c.rater.in_(bindparam("by", expanding=True))
)
_CHANGE_TALLY = raters.update().where(raters.c.provider == bindparam("on"), raters.c.rater == bindparam("by"))
_EXCESS = (
    _OPEN.where(transfers.c.received_at.is_(None))
    .order_by(transfers.c.brokered_at.desc())
    .offset(limits.OPEN_TRANSFERS)
)


def broker(
    db: Connection, requester: str, wanted: BrokerRequest, now: float, *, trust_presence: bool
) -> Brokered:
    """Open a transfer.

    `trust_presence` is false just after our own outage, when a provider that has missed its beats may still
    be online.
    """
    if requester == wanted.provider:
        raise InvalidInput("no one rates itself, so no transfer is brokered from a peer to itself")
    members.find(db, requester)
    provider = members.find(db, wanted.provider)
    # guard: a provider that has stopped beating
    if provider.online_until <= (now if trust_presence else 0):
        raise NotFound(f"{short(wanted.provider)} has logged off")
    # guard: brokered only if listed
    if not catalogue.lists(db, wanted.provider, wanted.sha256):
        # NotFound would tell the requester to download without a transfer, and the provider would escape the
        # verdict.
        raise Conflict(f"{short(wanted.provider)} does not list this file at the mediator, or not yet")
    transfer = secrets.token_hex(16)
    db.execute(
        transfers.insert(),
        {"id": transfer, "requester": requester, "brokered_at": now, **wanted.model_dump()},
    )
    if abandoned := db.scalars(_EXCESS, {"whose": requester}).all():
        db.execute(transfers.delete().where(transfers.c.id.in_(abandoned), transfers.c.open == OPEN))
    return Brokered(transfer=transfer, address=provider.address)


def gate(db: Connection, provider: str, question: GateQuestion, cap: float) -> GateValues:
    transfer = _find(db, question.transfer, provider=provider)
    if (transfer.requester, transfer.sha256) != (question.requester, question.sha256):
        raise Refused("the transfer was brokered for another requester or file")
    accounts = ledger.load(db, [transfer.requester, provider])
    values = GateValues(
        requester=accounts[transfer.requester].trust, provider=accounts[provider].trust, cap=cap
    )
    if values.admits and not db.execute(_ACCEPT, {"which": transfer.id}).rowcount:
        raise Refused("the transfer has been used already")
    return values


def note_ended(db: Connection, provider: str, transfer: str, now: float) -> None:
    if _find(db, transfer, provider=provider).ended_at is None:
        db.execute(_CHANGE, {"which": transfer, "ended_at": now})


def note_received(db: Connection, requester: str, transfer: str, now: float) -> None:
    if _find(db, transfer, requester=requester).received_at is None:
        db.execute(_CHANGE, {"which": transfer, "received_at": now})


def penalise_overdue(db: Connection, rules: Rules, requester: str, before: float) -> None:
    overdue = {"whose": requester, "before": before}
    if not db.execute(_OVERDUE, overdue).first():
        return
    ledger.lock(db)
    with ledger.changing(db, ledger.load(db, [requester])) as accounts:
        for transfer in db.scalars(_OVERDUE, overdue).all():
            rules.penalise(accounts[requester])
            db.execute(_CHANGE, {"which": transfer, "open": PENALISED})
            ledger.write_journal(db, "penalty", requester, transfer, BAD)


def give_verdict(
    db: Connection, rules: Rules, requester: str, note: VerdictNote, verify: Callable[[Row[Any]], None]
) -> bool:
    """Count a verdict or a correction, and return whether it changed anything.

    `verify` must raise unless the provider signed its acceptance of the transfer.
    """
    ledger.lock(db)
    transfer = _find(db, note.transfer, requester=requester)
    if not transfer.accepted:
        verify(transfer)
    # guard: a transfer lost in a restart
    _close_superseded(db, rules, transfer)
    if note.good is None:
        db.execute(_CHANGE, {"which": transfer.id, "open": CLOSED})
        return False
    verdict = GOOD if note.good else BAD
    if verdict == transfer.verdict:
        return False
    _count(db, rules, transfer, verdict)
    ledger.write_journal(db, "correction" if transfer.verdict else "verdict", requester, transfer.id, verdict)
    return True


def _close_superseded(db: Connection, rules: Rules, transfer: Row[Any]) -> None:
    requester = transfer.requester
    same_file = {"whose": requester, "file": transfer.sha256, "before": transfer.brokered_at}
    for earlier in db.execute(_SUPERSEDED, same_file).all():
        db.execute(_CHANGE, {"which": earlier.id, "open": CLOSED})
        if earlier.open == PENALISED:
            with ledger.changing(db, ledger.load(db, [requester])) as accounts:
                rules.pardon(accounts[requester])
            ledger.write_journal(db, "pardon", requester, earlier.id, BAD)


def _count(db: Connection, rules: Rules, transfer: Row[Any], verdict: int) -> None:
    requester, provider = transfer.requester, transfer.provider
    said = ledger.raters_of(db, [provider])[provider]
    can_judge = rules.anchors or len({*said, requester}) > JURY
    waiting = db.execute(_UNJUDGED, {"whose": provider}).all() if can_judge else []
    waiting = [*waiting, *([transfer] if transfer.unjudged else [])]
    standing = Standing(
        {rater: each[0] for rater, each in said.items()},
        {row.id: (row.requester, row.verdict) for row in waiting},
        juries={transfer.id: transfer.jury} if transfer.jury else {},
    )
    subject = Transfer(transfer.id, requester, provider, confirmed=transfer.ended_at is not None)
    concerned = {"on": provider, "by": [*{requester, *(row.requester for row in waiting)}]}
    stored = {rater: Tally(*tally) for rater, *tally in db.execute(_TALLIES, concerned)}
    standing.tallies.update({rater: replace(tally) for rater, tally in stored.items()})
    loaded = {rater: each[1] for rater, each in said.items()} | ledger.load(db, [requester, provider])
    with ledger.changing(db, loaded) as accounts:
        if transfer.verdict:
            points = transfer.points
            rules.correct(accounts, standing, subject, verdict, points)
        else:
            points = rules.apply(accounts, standing, subject, verdict)
    for rater in {requester, *stored}:
        values = {"verdict": standing.raters[rater], **asdict(tally := standing.tallies[rater])}
        if rater not in stored:
            db.execute(raters.insert(), {"provider": provider, "rater": rater, **values})
        elif rater == requester or tally != stored[rater]:
            db.execute(_CHANGE_TALLY, {"on": provider, "by": rater, **values})

    def judgement(which: str) -> dict[str, Any]:
        return {
            "which": which,
            "unjudged": int(which in standing.unjudged),
            "jury": standing.juries.get(which),
        }

    if decided := [judgement(row.id) for row in waiting if row.id not in standing.unjudged]:
        db.execute(_CHANGE, decided)
    outcome = {"accepted": True, "open": CLOSED, "verdict": verdict, "points": points}
    db.execute(_CHANGE, judgement(transfer.id) | outcome)


def _find(db: Connection, transfer: str, **party: str) -> Row[Any]:
    row = db.execute(_ONE, {"which": transfer}).first()
    if row is None:
        raise NotFound(f"this mediator knows no transfer {transfer}")
    for side, peer in party.items():
        if getattr(row, side) != peer:
            raise Refused(f"only the transfer's {side} may say that")
    return row
