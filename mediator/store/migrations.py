"""Creates the tables, or migrates them from an older format."""

from collections.abc import Callable

from sqlalchemy import Connection, bindparam, inspect, select, text

from mediator.store import schema, words
from mediator.store.schema import ends, files, terms
from mediator.store.watchdog import Watchdog
from mediator.terms import words_of_file
from peerd.base.errors import PeerdError
from peerd.base.ids import short

_SCHEMA_LOCK = 0x7065657264  # "peerd"
_MIGRATION_SECONDS = 600
_FILES_AT_ONCE = 1000


def prepare(db: Connection, watchdog: Watchdog, key: str, rules: str) -> None:
    """Create or migrate the tables. Raises if they belong to another mediator's key or to other rules."""
    if db.dialect.name == "postgresql":  # replicas that start together take turns, and one may be migrating
        db.execute(text("SET LOCAL lock_timeout = 0"))
        db.execute(text(f"SET LOCAL statement_timeout = '{_MIGRATION_SECONDS}s'"))
        watchdog.allow(_MIGRATION_SECONDS)
        db.execute(text(f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})"))
    if not inspect(db).has_table(schema.mediator.name):
        schema.metadata.create_all(db)
        db.execute(schema.mediator.insert().values(version=schema.VERSION, key=key, rules=rules, sequence=0))
    version = db.execute(select(schema.mediator.c.version)).scalar_one()
    if version > schema.VERSION:
        raise PeerdError(
            f"it has format {version}, from a newer mediator; "
            f"this one reads up to {schema.VERSION}. Nothing was changed"
        )
    for start in range(version, schema.VERSION):
        _MIGRATIONS[start](db)
        db.execute(schema.mediator.update().values(version=start + 1))
    found = db.execute(select(schema.mediator)).one()
    if found.key != key:
        raise PeerdError(
            f"it belongs to the mediator {short(found.key)}, and our key is {short(key)}. "
            "Replicas share one key: see --key"
        )
    if found.rules != rules:
        raise PeerdError(
            f"its trust was earned under --rules {found.rules}; other rules need a database of their own"
        )


def _keep_each_raters_tally(db: Connection) -> None:
    """Format 1 to 2: store each rater's `Tally`.

    Earlier verdicts are entered as counted in full, so no account changes.
    """
    db.exec_driver_sql("ALTER TABLE mediator ADD COLUMN checked_at DOUBLE PRECISION")
    db.exec_driver_sql("ALTER TABLE raters ADD COLUMN verdicts INTEGER NOT NULL DEFAULT 0")
    for column in ("good", "bad", "counted_good", "counted_bad"):
        db.exec_driver_sql(f"ALTER TABLE raters ADD COLUMN {column} DOUBLE PRECISION NOT NULL DEFAULT 0")
    db.exec_driver_sql(
        """
        UPDATE raters SET verdicts = said.verdicts,
            good = said.good, counted_good = said.good, bad = said.bad, counted_bad = said.bad
        FROM (
            SELECT provider, requester, count(*) AS verdicts,
                sum(CASE WHEN verdict = 1 THEN points ELSE 0 END) AS good,
                sum(CASE WHEN verdict = -1 THEN points ELSE 0 END) AS bad
            FROM transfers WHERE verdict IS NOT NULL GROUP BY provider, requester
        ) AS said
        WHERE said.provider = raters.provider AND said.requester = raters.rater
            AND (SELECT rules FROM mediator) = 'fair'
        """
    )


def _find_words_in_paths(db: Connection) -> None:
    bytewise = ' COLLATE "C"' if db.dialect.name == "postgresql" else ""
    db.exec_driver_sql(f"ALTER TABLE files ADD COLUMN words TEXT{bytewise} NOT NULL DEFAULT ''")
    ends.create(db)
    db.execute(terms.delete())
    page = select(files).where(files.c.id > bindparam("after")).order_by(files.c.id).limit(_FILES_AT_ONCE)
    after = 0
    while rows := db.execute(page, {"after": after}).all():
        changes = [{"which": row.id, "words": words_of_file(row.name, "")} for row in rows]
        db.execute(files.update().where(files.c.id == bindparam("which")), changes)
        words.add(db, db.execute(page, {"after": after}).all())
        after = rows[-1].id


def _weigh_raters(db: Connection) -> None:
    """Format 3 to 4. No rater has weight yet, since no anchor judged the earlier verdicts."""
    db.exec_driver_sql("ALTER TABLE accounts ADD COLUMN agreement INTEGER NOT NULL DEFAULT 0")
    db.exec_driver_sql("ALTER TABLE transfers ADD COLUMN jury INTEGER")


# The key is the format that a migration starts from.
_MIGRATIONS: dict[int, Callable[[Connection], None]] = {
    1: _keep_each_raters_tally,
    2: _find_words_in_paths,
    3: _weigh_raters,
}
