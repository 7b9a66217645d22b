"""Translates a database's errors into peerd's. The driver's own text is only logged.

Peers take `OwnFault` for an outage, and their gates then fall back to old trust values. So nothing that a
caller can provoke becomes `OwnFault`: not a wait for a lock, a slow statement, or a value that the database
rejects.
"""

import sqlite3

from sqlalchemy import exc

from peerd.base.errors import Busy, InvalidInput, OwnFault, PeerdError
from peerd.base.logs import log

SILENT = "it does not answer"
_LOGIN = "it refused the login; check the user and the password in --database"
_GONE = "the connection to it broke off"
_NOT_READY = "it is starting up or shutting down"
_NO_HOST = "no host of that name can be found"
_FULL = "its disk is full"
_READ_ONLY = "it cannot be written to"
_DAMAGED = "it is damaged, or is no database; restore it from a backup"

_SQLITE = {
    sqlite3.SQLITE_FULL: _FULL,
    sqlite3.SQLITE_IOERR: "its disk is full or failing",
    sqlite3.SQLITE_BUSY: "another program has it locked",
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened; check that its folder is there, and may be written to",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}
# PostgreSQL's SQLSTATE codes, or their prefixes.
_BUSY_STATES = ("55P03", "57014", "40")  # a lock's or a statement's time-out; a deadlock
_INVALID_STATES = ("22", "54")  # bad data; a limit of PostgreSQL's exceeded
_STATES = {
    "53100": _FULL,
    "25006": f"{_READ_ONLY}; is it a standby?",
    "42501": "its user may not create or change the mediator's tables; make that user the database's owner",
    "42P01": "the mediator's tables are gone; restart the mediator to make them anew",
    "57P": _NOT_READY,
}
# A connection that fails has no SQLSTATE, only libpq's text.
_PHRASES = {
    "Connection refused": "nothing is listening there",
    "No such file or directory": "nothing is listening there",
    "timeout expired": SILENT,
    "resolve host": _NO_HOST,
    "translate host name": _NO_HOST,
    "No route to host": "there is no route to it",
    "Network is unreachable": "there is no route to it",
    "password": _LOGIN,
    "pg_hba.conf": "its pg_hba.conf does not let this host and user in",
    'role "': _LOGIN,
    "does not exist": "the server has no database of that name; make it with `createdb`",
    "the database system is": _NOT_READY,
    "too many clients": "it has no connection left; raise its max_connections",
    "connection slots": "it has no connection left; raise its max_connections",
    "invalid connection option": "the URL has an option that PostgreSQL does not know",
    "does not support SSL": "the URL asks for TLS, and the server has none",
}


def outage(cause: str) -> OwnFault:
    return OwnFault(f"the mediator cannot use its database: {cause}")


def busy() -> Busy:
    return Busy("the mediator is busy; try again in a moment")


def explain(error: exc.DBAPIError) -> PeerdError:
    state = getattr(error.orig, "sqlstate", None) or ""
    # guard: a lock's time-out is busy
    if state.startswith(_BUSY_STATES):
        return busy()
    # guard: bad text is no outage
    if state.startswith(_INVALID_STATES) or isinstance(error, exc.DataError):
        return InvalidInput("the mediator's database cannot hold such a value; is its encoding UTF8?")
    text = str(error.orig).strip()
    if isinstance(error.orig, sqlite3.Error):
        cause = _SQLITE.get(getattr(error.orig, "sqlite_errorcode", 0) & 0xFF)
    elif state:
        cause = next((cause for start, cause in _STATES.items() if state.startswith(start)), None)
    else:
        cause = next((cause for phrase, cause in _PHRASES.items() if phrase in text), None)
    if cause or error.connection_invalidated:
        return outage(cause or _GONE)
    log.warning("the database failed", cause=text.partition("\n")[0])
    return outage("it failed, as the mediator's log describes")
