"""How a call fails: by an `OwnFault`, or by a `PeerError` whose class says if the request may have arrived.

None of them is ever grounds for a bad verdict.
"""

import errno
import socket
import ssl

from aiohttp import ClientResponseError
from aiohttp.http import HttpProcessingError

from peerd.base.errors import OwnFault, PeerdError
from peerd.base.text import printable
from peerd.protocol.model import ErrorReply

_OWN_FAULTS = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}
_CAUSES = {
    errno.ECONNREFUSED: "nothing is listening there",
    errno.EHOSTUNREACH: "there is no route to it",
    errno.ENETUNREACH: "there is no route to it; is this machine online?",
    errno.EADDRNOTAVAIL: "this machine has no address from which to reach it",
}


class PeerError(PeerdError):
    pass


class Unreachable(PeerError):
    """The request was certainly not sent."""


class WrongPeer(Unreachable):
    pass


class Unanswered(PeerError):
    """The request may or may not have been acted on."""


class Malformed(Unanswered):
    """A whole reply came, and is not of the call's form."""


class Rejected(PeerError):
    """The peer answered with an error, and did not act."""

    def __init__(self, problem: ErrorReply) -> None:
        super().__init__(printable(problem.detail))
        self.code = problem.code


def failure_at(place: object, error: Exception, *, sent: bool) -> PeerdError:
    if isinstance(error, OSError) and error.errno in _OWN_FAULTS:
        return OwnFault(f"cannot open a connection: {error.strerror}")
    return (Unanswered if sent else Unreachable)(f"{place}: {cause_of(error)}")


def cause_of(error: Exception) -> str:
    """The cause in peerd's own words, since a library's message would mean nothing to a user."""
    if isinstance(error, ssl.SSLError):
        return "the handshake failed: it is on another network, has another secret, or is no peer"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, (socket.gaierror, UnicodeError)):
        return "no host of that name can be found"
    if isinstance(error, OSError) and error.errno in _CAUSES:
        return _CAUSES[error.errno]
    if isinstance(error, HttpProcessingError | ClientResponseError):
        return "its answer is not a peer's"
    return "the connection broke off"
