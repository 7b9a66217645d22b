"""Our verdicts: one for each download, provider and file, each rated folder and each application's rating."""

from collections.abc import Collection, Iterable
from itertools import groupby
from operator import attrgetter
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold
from peerd.store import bulk
from peerd.trust.evidence import STRENGTH, Basis, Tally, Verdict, counting
from peerd.trust.files import FileVerdict

_RATING = "rating/"  # and its key, in the place of a download's id
_PUT = "INSERT OR REPLACE INTO verdicts"
_SIFTED_AT_ONCE = 1000
# `hash` is not among these: it says that the provider sent other bytes, and nothing of the file.
_ON_A_FILE = "sha256 != '' AND good IS NOT NULL AND basis IN ('scanner', 'application', 'user')"
_ON_A_FOLDER = "sha256 = '' AND basis = 'user'"
# What the mediator is told of a transfer: bad if one of its files is, or the folder that it was part of.
_ON_A_TRANSFER = """
    SELECT min(good) FROM verdicts WHERE transfer = :transfer OR (download, provider, sha256) = (
        SELECT download, provider, '' FROM verdicts WHERE transfer = :transfer
    )
"""


class VerdictRow(NamedTuple):
    download: str
    provider: str
    sha256: str  # empty for a verdict on a folder, and for a rating that names no file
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
    public: bool = False  # it was given while hashes were published

    @classmethod
    def of_rating(cls, key: str, provider: str, sha256: str | None, good: bool) -> "VerdictRow":
        return cls(_RATING + key, provider, sha256 or "", good, on_content=False, basis="application")

    @classmethod
    def of_folder(cls, download: str, provider: str, good: bool) -> "VerdictRow":
        return cls(download, provider, "", good, on_content=False, basis="user")

    @property
    def is_on_folder(self) -> bool:
        return not self.sha256 and self.basis == "user"

    @property
    def key(self) -> str:
        return self.download.removeprefix(_RATING)

    @property
    def verdict(self) -> Verdict:
        return Verdict(bool(self.good), self.time, self.worth, self.basis, self.download, self.sha256 or None)


class Owed(NamedTuple):
    """To the mediator."""

    transfer: str
    good: bool | None
    acceptance: bytes | None


def put(db: Connection, rows: Collection[VerdictRow], now: float, *, count: bool = True) -> dict[str, Tally]:
    """Store the verdicts. Returns the new tallies of the providers for which they do not simply add up."""
    if not count:
        bulk.insert(db, _PUT, rows, len(VerdictRow._fields))
        return {}
    overlaps = (
        "SELECT 1 FROM verdicts WHERE download = :download AND +provider = :provider UNION ALL "
        "SELECT 1 FROM verdicts WHERE :sha256 != '' AND sha256 = :sha256 AND +provider = :provider"
    )
    recount = set()
    for row in rows:
        if db.execute(overlaps, row._asdict()).fetchone():
            recount.add(row.provider)
        bulk.insert(db, _PUT, [row], len(row))
        if row.is_on_folder:
            db.execute(
                "UPDATE verdicts SET undelivered = 1 "
                "WHERE download = ? AND provider = ? AND +transfer NOT NULL",
                row[:2],
            )
    return tallies(db, now, recount | rated_listers(db, {row.download for row in rows}))


def rated_listers(db: Connection, downloads: Iterable[str]) -> set[str]:
    """The providers whose folders in these downloads the user has rated."""
    query = f"SELECT provider FROM verdicts WHERE {_ON_A_FOLDER} AND download IN"
    return {provider for (provider,) in bulk.among(db, query, downloads)}


def on_folder(db: Connection, download: str, provider: str) -> VerdictRow | None:
    return next(iter(_select(db, "download = ? AND provider = ? AND sha256 = ''", download, provider)), None)


def tallies(db: Connection, now: float, providers: Iterable[str] | None = None) -> dict[str, Tally]:
    if providers is None:
        providers = [provider for (provider,) in db.execute("SELECT DISTINCT provider FROM verdicts")]
    return {each: Tally.of(_counting_of(db, each), now) for each in providers}


def _counting_of(db: Connection, provider: str) -> list[Verdict]:
    """A few files at a time, since a folder may have brought 100,000 verdicts that count as one."""
    rows = db.execute(
        "SELECT good, time, worth, basis, download, nullif(sha256, '') FROM verdicts "
        "WHERE provider = ? AND good IS NOT NULL ORDER BY sha256",
        (provider,),
    )
    kept: list[Verdict] = []
    unsifted: list[Verdict] = []
    for _, on_one_file in groupby(map(Verdict._make, rows), attrgetter("file")):
        unsifted += (_unless_overruled(db, provider, each) for each in on_one_file)
        if len(unsifted) > _SIFTED_AT_ONCE:
            kept += counting(unsifted)
            unsifted.clear()
    return kept + unsifted


def _unless_overruled(db: Connection, provider: str, verdict: Verdict) -> Verdict:
    """A bad file stands in for a good verdict on its folder, whoever sent it: the provider listed it.

    Bytes that contradict their hash say nothing of the listing, so they count only if the provider sent them.
    """
    if verdict.file or verdict.basis != "user" or not verdict.good:
        return verdict
    bad_file = db.execute(
        "SELECT good, time, worth, basis, download, NULL FROM verdicts "
        "WHERE download = ? AND NOT good AND sha256 != '' AND (basis != 'hash' OR provider = ?) "
        "ORDER BY time, provider, sha256 LIMIT 1",
        (verdict.download, provider),
    ).fetchone()
    return Verdict._make(bad_file) if bad_file else verdict


def on_files(db: Connection, hashes: Iterable[str]) -> list[VerdictRow]:
    return [row for sha256 in hashes for row in _select(db, "sha256 = ? AND on_content", sha256)]


def checked_files(db: Connection, hashes: Iterable[str]) -> dict[str, list[FileVerdict]]:
    return {sha256: _on_the_file(_select(db, f"sha256 = ? AND {_ON_A_FILE}", sha256)) for sha256 in hashes}


def newest_checked_files(db: Connection, most: int) -> dict[str, list[FileVerdict]]:
    """Oldest first."""
    newest = f"SELECT sha256 FROM verdicts WHERE {_ON_A_FILE} GROUP BY sha256 ORDER BY max(time) DESC LIMIT ?"
    return checked_files(db, reversed([sha256 for (sha256,) in db.execute(newest, (most,))]))


def _on_the_file(rows: list[VerdictRow]) -> list[FileVerdict]:
    """A person's verdict is on the bytes under their name, and any other on the bytes."""
    found: dict[str | None, FileVerdict] = {}
    for row in sorted(rows, key=lambda row: (-STRENGTH[row.basis], row.good, not row.public, row.time)):
        by_user = row.basis == "user"
        if by_user and row.name is None:  # the name is no longer known, and the bytes may be true to another
            continue
        name = fold(row.name) if by_user and row.name else None
        found.setdefault(name, FileVerdict(row.sha256, name, bool(row.good), row.time, bool(row.public)))
    return list(found.values())


def ratings(db: Connection, keys: Iterable[str]) -> dict[str, VerdictRow]:
    return {key: row for key in keys for row in _select(db, "download = ?", _RATING + key)}


def remove(db: Connection, row: VerdictRow, now: float) -> dict[str, Tally]:
    db.execute("DELETE FROM verdicts WHERE download = ? AND provider = ? AND sha256 = ?", row[:3])
    return tallies(db, now, [row.provider])


def undelivered(db: Connection) -> list[Owed]:
    owed = "SELECT DISTINCT transfer FROM verdicts WHERE undelivered ORDER BY time LIMIT 100"
    query = f"SELECT transfer, ({_ON_A_TRANSFER}), acceptance FROM verdicts WHERE transfer = :transfer"
    transfers = db.execute(owed).fetchall()
    return [Owed._make(db.execute(query, {"transfer": each}).fetchone()) for (each,) in transfers]


def mark_delivered(db: Connection, owed: Owed) -> None:
    """Unless it was corrected meanwhile."""
    db.execute(
        "UPDATE verdicts SET undelivered = 0 WHERE transfer = :transfer AND undelivered "
        f"AND ({_ON_A_TRANSFER}) IS :good",
        owed._asdict(),
    )


def _select(db: Connection, where: str, *values: object) -> list[VerdictRow]:
    return list(map(VerdictRow._make, db.execute(f"SELECT * FROM verdicts WHERE {where}", values)))
