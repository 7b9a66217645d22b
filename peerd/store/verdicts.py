"""Our verdicts: one for each download, provider and file."""

from collections.abc import Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.trust.evidence import Tally, Verdict


class VerdictRow(NamedTuple):
    download: str
    provider: str
    sha256: str
    good: bool | None  # None while the scanner has given no verdict and the user none either
    worth: float = 0.0
    confidence: float = 1.0
    time: float = 0.0
    on_content: bool = True  # False if the bytes contradicted the offer, which no rating corrects
    transfer: str | None = None  # as the mediator brokered it
    acceptance: bytes | None = None
    undelivered: bool = False  # the mediator has yet to acknowledge it


def put(db: Connection, rows: list[VerdictRow]) -> dict[str, Tally]:
    """Store the verdicts. Returns the new tallies of the providers of which one was replaced."""
    known = "SELECT 1 FROM verdicts WHERE download = ? AND provider = ? AND sha256 = ?"
    replaced = {row.provider for row in rows if db.execute(known, row[:3]).fetchone()}
    db.executemany("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
    return tallies(db, replaced)


def tallies(db: Connection, providers: Iterable[str] | None = None) -> dict[str, Tally]:
    if providers is None:
        providers = [
            provider
            for (provider,) in db.execute("SELECT DISTINCT provider FROM verdicts WHERE good IS NOT NULL")
        ]
    query = (
        "SELECT provider, good, time, worth FROM verdicts WHERE "
        "provider = ? AND good IS NOT NULL ORDER BY time"
    )
    return {provider: Tally.of(map(Verdict._make, db.execute(query, (provider,)))) for provider in providers}


def on_file(db: Connection, sha256: str) -> list[VerdictRow]:
    return list(
        map(VerdictRow._make, db.execute("SELECT * FROM verdicts WHERE sha256 = ? AND on_content", (sha256,)))
    )


def undelivered(db: Connection) -> list[VerdictRow]:
    return list(
        map(VerdictRow._make, db.execute("SELECT * FROM verdicts WHERE undelivered ORDER BY time LIMIT 100"))
    )


def mark_delivered(db: Connection, row: VerdictRow) -> None:
    """Unless it was corrected meanwhile."""
    db.execute(
        "UPDATE verdicts SET undelivered = 0 WHERE download = ? AND "
        "provider = ? AND sha256 = ? AND good IS ?",
        row[:4],
    )
