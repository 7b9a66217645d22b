"""The gate at the provider: bytes go only to a requester that has been let in for that file."""

from contextlib import suppress
from time import monotonic

from peerd.base import limits
from peerd.base.errors import Refused
from peerd.base.tasks import Tasks
from peerd.mediated.link import Link, MediatorDown
from peerd.reputation.reputation import Reputation
from peerd.share.gate import Gate, refuse_if_blocked
from peerd.wire import mediation
from peerd.wire.client import Rejected
from peerd.wire.identity import Identity
from peerd.wire.listener import Caller
from peerd.wire.mediation import (
    Acceptance,
    AcceptRequest,
    GateQuestion,
    GateValues,
    TransferNote,
    acceptance_of,
)
from peerd.wire.model import Empty
from peerd.wire.server import Server

_NEWCOMER = 9 / 11  # the trust that a peer starts with
_IDLE_SECONDS = 300.0  # an admission that goes unused for this long lapses
_LAST_PIECE_SECONDS = 30.0  # others' pieces may still be handed on to us after our last one


class Gatekeeper(Gate):
    def __init__(
        self, link: Link, identity: Identity, reputation: Reputation, server: Server, tasks: Tasks
    ) -> None:
        self._link = link
        self._identity = identity
        self._reputation = reputation
        self._tasks = tasks
        self._admitted: dict[tuple[str, str], tuple[str | None, float]] = {}  # the transfer, and until when
        server.answer(mediation.ACCEPT, self._on_accept)

    def check(self, requester: str, sha256: str) -> None:
        transfer, until = self._admitted.get((requester, sha256), (None, 0.0))
        if monotonic() > until:
            raise self._use_the_mediator()
        self._admitted[requester, sha256] = transfer, monotonic() + _IDLE_SECONDS

    def finished(self, requester: str, sha256: str, *, whole: bool) -> None:
        """An admission is for one transfer: once the whole file has gone out, it is used up."""
        transfer, _ = self._admitted.pop((requester, sha256), (None, 0.0))
        if not whole:
            self._admitted[requester, sha256] = None, monotonic() + _LAST_PIECE_SECONDS
        if transfer and self._link.up:
            self._tasks.spawn(self._report_end(transfer))

    async def _report_end(self, transfer: str) -> None:
        with suppress(MediatorDown, Rejected):
            await self._link.call(mediation.ENDED, TransferNote(transfer=transfer))

    async def _on_accept(self, caller: Caller, request: AcceptRequest) -> Acceptance:
        refuse_if_blocked(caller.peer, self._reputation)
        if request.mediator and self._link.key and request.mediator != self._link.key:
            raise self._use_the_mediator()
        values = await self._values(caller.peer, request)
        if not values.admits:
            raise Refused(
                "the gate refuses you: your trust at the mediator is "
                f"{values.requester:.3f}, the provider's is "
                f"{values.provider:.3f} and the cap is {values.cap:g}; "
                "yours must reach the lower of those two. "
                "Trust is earned by serving good files and by verdicts that others bear out"
            )
        if len(self._admitted) >= 4 * limits.PEERS:
            del self._admitted[next(iter(self._admitted))]
        self._admitted.pop((caller.peer, request.sha256), None)
        self._admitted[caller.peer, request.sha256] = request.transfer, monotonic() + _IDLE_SECONDS
        if request.transfer is None:
            return Acceptance()
        content = acceptance_of(request.transfer, caller.peer, request.sha256)
        return Acceptance(signature=self._identity.sign(mediation.ACCEPTANCE, content))

    async def _values(self, requester: str, request: AcceptRequest) -> GateValues:
        """From the mediator, or the last known ones if we ourselves find it down."""
        link, me = self._link, self._identity.id
        with suppress(MediatorDown):
            if request.transfer is None and link.up:
                await link.call(mediation.HELLO, Empty())
                raise self._use_the_mediator()
            if request.transfer is not None:
                question = GateQuestion(transfer=request.transfer, requester=requester, sha256=request.sha256)
                try:
                    values = await link.call(mediation.GATE, question)
                except Rejected as error:
                    raise Refused(f"the mediator does not bear this transfer out: {error}") from None
                link.note_trust({requester: values.requester, me: values.provider})
                return values
        return GateValues(
            requester=link.trust.get(requester, _NEWCOMER),
            provider=link.trust.get(me, _NEWCOMER),
            cap=link.cap,
        )

    def _use_the_mediator(self) -> Refused:
        return Refused(f"this provider serves only through its mediator; run with --mediator {self._link}")
