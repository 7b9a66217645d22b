"""Errors meant for people. Each kind has one exit status and one HTTP status."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class PeerdError(Exception):
    """An error whose text names the cause and, where there is one, the next step."""

    code = "failed"
    exit_status = 1
    http_status = 500


class InvalidInput(PeerdError, ValueError):
    code = "invalid"
    exit_status = 2
    http_status = 400


class TooLarge(InvalidInput):
    code = "too-large"
    http_status = 413


class NotFound(PeerdError):
    code = "not-found"
    exit_status = 3
    http_status = 404


class Refused(PeerdError):
    """Trust, a filter, the gate or the scanner said no."""

    code = "refused"
    exit_status = 4
    http_status = 403


class NotAMember(Refused):
    code = "not-a-member"


class Conflict(PeerdError):
    code = "conflict"
    http_status = 409


class Busy(PeerdError):
    """A limit was reached. The same request may succeed later."""

    code = "busy"
    http_status = 429


class Unreached(PeerdError):
    """Another peer was asked on the user's behalf, and gave no answer."""

    code = "unreached"
    http_status = 502


class OwnFault(PeerdError):
    """Our disk, database or descriptors failed. Never held against another peer."""

    code = "own-fault"
    http_status = 503


_BY_CODE = {kind.code: kind for kind in (InvalidInput, TooLarge, NotFound, Refused, Conflict, Busy, OwnFault)}


def error_for(code: str | None, detail: str) -> PeerdError:
    """Rebuild an error that crossed HTTP."""
    return _BY_CODE.get(code or "", PeerdError)(detail)


def describe_invalid(error: "ValidationError") -> str:
    """The first fault in one line, without echoing the input."""
    if error.error_count() > 100:  # listing so many faults would cost more than parsing the message
        return f"it has {error.error_count():,} faults"
    first = error.errors(include_url=False, include_input=False)[0]
    place = ".".join(str(part)[:60] for part in first["loc"])
    cause = first["msg"].removeprefix("Value error, ")
    return f"{place}: {cause}" if place else cause
