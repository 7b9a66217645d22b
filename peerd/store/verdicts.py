"""Our verdicts: one for each download, provider and file, and one for each application's rating."""

from collections.abc import Collection, Iterable
from sqlite3 import Connection
from typing import NamedTuple

from peerd.trust.evidence import Basis, Tally, Verdict

_RATING = "rating/"  # and its key, in the place of a download's id


class VerdictRow(NamedTuple):
    download: str
    provider: str
    sha256: str  # empty for a rating that names no file
    good: bool | None  # None while the scanner has given no verdict and the user none either
    worth: float = 0.0
    confidence: float = 1.0
    time: float = 0.0
    on_content: bool = True  # False if `peerd rate` has no say in it
    transfer: str | None = None  # as the mediator brokered it
    acceptance: bytes | None = None
    undelivered: bool = False  # the mediator has yet to acknowledge it
    name: str | None = None  # under which the file was offered
    basis: Basis = "unchecked"

    @classmethod
    def of_rating(cls, key: str, provider: str, sha256: str | None, good: bool) -> "VerdictRow":
        return cls(_RATING + key, provider, sha256 or "", good, on_content=False, basis="application")

    @property
    def key(self) -> str:
        return self.download.removeprefix(_RATING)

    @property
    def verdict(self) -> Verdict:
        return Verdict(bool(self.good), self.time, self.worth, self.basis, self.download, self.sha256 or None)


def put(db: Connection, rows: Collection[VerdictRow], now: float) -> dict[str, Tally]:
    """Store the verdicts. Returns the new tallies of the providers for which they do not simply add up."""
    overlaps = (
        "SELECT 1 FROM verdicts WHERE download = :download AND +provider = :provider UNION ALL "
        "SELECT 1 FROM verdicts WHERE :sha256 != '' AND sha256 = :sha256 AND +provider = :provider"
    )
    recount = set()
    for row in rows:
        if db.execute(overlaps, row._asdict()).fetchone():
            recount.add(row.provider)
        db.execute(f"INSERT OR REPLACE INTO verdicts VALUES ({', '.join('?' * len(row))})", row)
    return tallies(db, now, recount)


def tallies(db: Connection, now: float, providers: Iterable[str] | None = None) -> dict[str, Tally]:
    if providers is None:
        providers = [provider for (provider,) in db.execute("SELECT DISTINCT provider FROM verdicts")]
    where = "provider = ? AND good IS NOT NULL"
    return {each: Tally.of((row.verdict for row in _select(db, where, each)), now) for each in providers}


def on_file(db: Connection, sha256: str) -> list[VerdictRow]:
    return _select(db, "sha256 = ? AND on_content", sha256)


def ratings(db: Connection, keys: Iterable[str]) -> dict[str, VerdictRow]:
    return {key: row for key in keys for row in _select(db, "download = ?", _RATING + key)}


def remove(db: Connection, row: VerdictRow, now: float) -> dict[str, Tally]:
    db.execute("DELETE FROM verdicts WHERE download = ? AND provider = ? AND sha256 = ?", row[:3])
    return tallies(db, now, [row.provider])


def undelivered(db: Connection) -> list[VerdictRow]:
    return _select(db, "undelivered ORDER BY time LIMIT 100")


def mark_delivered(db: Connection, row: VerdictRow) -> None:
    """Unless it was corrected meanwhile."""
    db.execute(
        "UPDATE verdicts SET undelivered = 0 WHERE download = ? AND "
        "provider = ? AND sha256 = ? AND good IS ?",
        row[:4],
    )


def _select(db: Connection, where: str, *values: object) -> list[VerdictRow]:
    return list(map(VerdictRow._make, db.execute(f"SELECT * FROM verdicts WHERE {where}", values)))
