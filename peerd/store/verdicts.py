"""Our verdicts: one for each download, provider and file, each rated folder and each application's rating."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from sqlite3 import Connection
from typing import NamedTuple

from peerd.base.text import fold
from peerd.store import bulk
from peerd.trust.evidence import STRENGTH, Basis, Ledger, Verdict, one_for_each_download, rank_on_file
from peerd.trust.files import FileVerdict

_RATING = "rating/"  # and its key, in the place of a download's id
_PUT = "INSERT OR REPLACE INTO verdicts"
_VERDICT = "good, time, worth, basis, download, nullif(sha256, '')"
# `rank_on_file` in SQL, spelt as in the index `verdicts_by_provider`, which yields the rows in this order.
_BY_RANK = "ORDER BY instr('hash user application scanner unchecked', basis), good, time, download"
# `hash` is not among these: it says that the provider sent other bytes, and nothing of the file.
_CHECKED = ("scanner", "application", "user")
_ON_A_FILE = f"sha256 != '' AND good IS NOT NULL AND basis IN {_CHECKED}"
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


class Change(NamedTuple):
    """Of the verdict that one download counts as for its provider. None stands for no verdict."""

    provider: str
    before: Verdict | None
    after: Verdict | None


class Owed(NamedTuple):
    """A verdict on a transfer that the mediator has yet to acknowledge."""

    transfer: str
    good: bool | None
    acceptance: bytes | None


def put(db: Connection, rows: Collection[VerdictRow]) -> list[Change]:
    return _changes(db, rows, lambda: put_uncounted(db, rows))


def put_uncounted(db: Connection, rows: Collection[VerdictRow]) -> set[str]:
    """For a batch of a folder's files, where `put` would read the whole folder's verdicts for each batch.

    Returns the providers whose ledgers must be read anew.
    """
    bulk.insert(db, _PUT, rows, len(VerdictRow._fields))
    db.executemany(
        "UPDATE verdicts SET undelivered = 1 WHERE download = ? AND provider = ? AND +transfer NOT NULL",
        [(row.download, row.provider) for row in rows if row.is_on_folder],
    )
    return {provider for _, provider in _downloads_of(db, rows)}


def remove(db: Connection, row: VerdictRow) -> list[Change]:
    delete = "DELETE FROM verdicts WHERE download = ? AND provider = ? AND sha256 = ?"
    return _changes(db, [row], lambda: db.execute(delete, row[:3]))


def ledgers(db: Connection, providers: Iterable[str] | None = None) -> dict[str, Ledger]:
    """A full count, of these providers' verdicts or of all."""
    if providers is None:
        providers = [provider for (provider,) in db.execute("SELECT DISTINCT provider FROM verdicts")]
    return {each: Ledger(one_for_each_download(_one_for_each_file(db, each))) for each in providers}


def _one_for_each_file(db: Connection, provider: str) -> Iterator[Verdict]:
    """Streamed, since a folder may have brought 100,000 verdicts that count as one."""
    rows = db.execute(
        f"SELECT {_VERDICT} FROM verdicts WHERE provider = ? AND good NOT NULL ORDER BY sha256", (provider,)
    )
    for file, verdicts in groupby(map(Verdict._make, rows), attrgetter("file")):
        if file:
            yield min(verdicts, key=rank_on_file)
        else:
            yield from (_unless_overruled(db, provider, each) for each in verdicts)


def _changes(db: Connection, rows: Collection[VerdictRow], write: Callable[[], object]) -> list[Change]:
    """Write or delete these rows, and compare the downloads that this can affect, before and after."""
    affected = _downloads_of(db, rows)
    # The verdict that counts on a file may pass to the best of those that are not being changed.
    for (provider, sha256), changed in Counter(row[1:3] for row in rows if row.sha256).items():
        best = db.execute(
            "SELECT download, provider FROM verdicts "
            f"WHERE provider = ? AND sha256 = ? AND good NOT NULL {_BY_RANK} LIMIT ?",
            (provider, sha256, changed + 1),
        )
        affected.update(best)
    before = {each: _counted(db, *each) for each in affected}
    write()
    return [
        Change(provider, old, new)
        for (download, provider), old in before.items()
        if (new := _counted(db, download, provider)) != old
    ]


def _downloads_of(db: Connection, rows: Collection[VerdictRow]) -> set[tuple[str, str]]:
    """Each with a provider: that of a row, and the one that listed the folder if the user has rated it."""
    rated = f"SELECT download, provider FROM verdicts WHERE {_ON_A_FOLDER} AND download IN"
    return {row[:2] for row in rows}.union(bulk.among(db, rated, {row.download for row in rows}))


def _counted(db: Connection, download: str, provider: str) -> Verdict | None:
    """The verdict that this download counts as. It has none if each of its files counts in another."""
    rows = db.execute(
        f"""
        SELECT {_VERDICT} FROM verdicts AS this WHERE download = ? AND provider = ? AND good NOT NULL AND (
            sha256 = '' OR download = (
                SELECT download FROM verdicts
                WHERE provider = this.provider AND sha256 = this.sha256 AND good NOT NULL {_BY_RANK} LIMIT 1
            )
        )
        """,
        (download, provider),
    )
    verdicts = (_unless_overruled(db, provider, each) for each in map(Verdict._make, rows))
    return next(iter(one_for_each_download(verdicts)), None)


def on_folder(db: Connection, download: str, provider: str) -> VerdictRow | None:
    return next(iter(_select(db, "download = ? AND provider = ? AND sha256 = ''", download, provider)), None)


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
    # guard: a bad file keeps its folder bad
    if bad_file:
        return Verdict._make(bad_file)
    return verdict


def on_files(db: Connection, hashes: Iterable[str]) -> list[VerdictRow]:
    return [row for sha256 in hashes for row in _select(db, "sha256 = ? AND on_content", sha256)]


def checked_files(db: Connection, hashes: Iterable[str]) -> dict[str, list[FileVerdict]]:
    """The user's verdicts on a file are all read, since each has a name. Of any other basis, the best."""
    query = " UNION ALL ".join(
        f"SELECT * FROM (SELECT * FROM verdicts WHERE sha256 = :sha256 AND basis = '{basis}' "
        f"AND good NOT NULL ORDER BY good, public DESC, time {'' if basis == 'user' else 'LIMIT 1'})"
        for basis in _CHECKED
    )
    return {each: _on_the_file(map(VerdictRow._make, db.execute(query, {"sha256": each}))) for each in hashes}


def newest_checked_files(db: Connection, most: int) -> dict[str, list[FileVerdict]]:
    """Oldest first."""
    newest = f"SELECT sha256 FROM verdicts WHERE {_ON_A_FILE} GROUP BY sha256 ORDER BY max(time) DESC LIMIT ?"
    return checked_files(db, reversed([sha256 for (sha256,) in db.execute(newest, (most,))]))


def _on_the_file(rows: Iterable[VerdictRow]) -> list[FileVerdict]:
    """A person's verdict is on the bytes under their name, and any other on the bytes."""
    found: dict[str | None, FileVerdict] = {}
    for row in sorted(rows, key=lambda row: (-STRENGTH[row.basis], row.good, not row.public, row.time)):
        name = None
        # guard: a person's word is on the name
        if row.basis == "user":
            if row.name is None:  # the name is no longer known, and the bytes may be true to another
                continue
            name = fold(row.name)
        found.setdefault(name, FileVerdict(row.sha256, name, bool(row.good), row.time, bool(row.public)))
    return list(found.values())


def ratings(db: Connection, keys: Iterable[str]) -> dict[str, VerdictRow]:
    return {key: row for key in keys for row in _select(db, "download = ?", _RATING + key)}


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
