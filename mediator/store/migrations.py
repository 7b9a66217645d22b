"""The steps from each stored format to the next."""

from collections.abc import Callable

from sqlalchemy import Connection, bindparam, select

from mediator.store import words
from mediator.store.schema import ends, files, terms
from mediator.terms import words_of_file

_FILES_AT_ONCE = 1000


def _keep_each_raters_word(db: Connection) -> None:
    """No account changes: what a rater has said so far is entered as counted in full."""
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
    after, page = (
        0,
        select(files).where(files.c.id > bindparam("after")).order_by(files.c.id).limit(_FILES_AT_ONCE),
    )
    while rows := db.execute(page, {"after": after}).all():
        changes = [{"which": row.id, "words": words_of_file(row.name, "")} for row in rows]
        db.execute(files.update().where(files.c.id == bindparam("which")), changes)
        words.add(db, db.execute(page, {"after": after}).all())
        after = rows[-1].id


# By the version that each starts from.
MIGRATIONS: dict[int, Callable[[Connection], None]] = {1: _keep_each_raters_word, 2: _find_words_in_paths}
