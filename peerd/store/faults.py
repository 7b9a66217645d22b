"""What an error of SQLite means to the user, and whether the home's disk takes writes."""

import sqlite3

from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.program.damage import DAMAGE_CODES, code_of

FULL = Problem(
    "disk-full",
    "the home's disk is full",
    "free some space there. Until then little is stored, except what takes access away from others",
)
DAMAGED = Problem(
    "database-damaged",
    "the state database is damaged",
    "stop the daemon, and `peerd restore` a backup into an empty home; or start afresh by `peerd reset`",
)
_FAILING = Problem(
    "disk-failing",
    "the home's disk is full or failing",
    "check its free space, its quota and the system's log",
)
_UNWRITABLE = Problem(
    "disk-failing",
    "the home cannot be written to",
    "check its permissions, and that its disk is not read-only",
)
_LOCKED = Problem(
    "database-locked", "another program has the state database locked", "close the program that has it open"
)
_PROBLEMS = {
    sqlite3.SQLITE_FULL: FULL,
    sqlite3.SQLITE_IOERR: _FAILING,
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_READONLY: _UNWRITABLE,
    sqlite3.SQLITE_CANTOPEN: _UNWRITABLE,
    **dict.fromkeys(DAMAGE_CODES, DAMAGED),
}


def problem_of(error: Exception) -> Problem | None:
    """None for an error that says nothing of the disk or the file, such as one in a statement."""
    return _PROBLEMS.get(code_of(error))


def cause_of(error: sqlite3.Error) -> str:
    if problem := problem_of(error):
        return problem.detail
    log.warning("the state database failed", cause=str(error))
    return "it failed, as the daemon's log describes"


def may_lack_room(error: Exception) -> bool:
    """SQLite reports a spent quota, and no room for the log's index, as errors of I/O."""
    return code_of(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
