"""The gate at the provider: bytes go only to a requester that has been admitted for that file.

The gate fails shut: if the mediator cannot be asked just now, the requester is told to try again. Only while
the mediator is down does the gate decide by the last known values.
"""

from contextlib import suppress
from time import monotonic

from peerd.base.errors import Busy, OwnFault, Refused
from peerd.base.tasks import Tasks
from peerd.mediated.admissions import Admission, Admissions
from peerd.mediated.client import MediatorClient, MediatorDown
from peerd.mediated.registration import Registrar
from peerd.protocol import mediation
from peerd.protocol.mediation import AcceptRequest, GateQuestion, GateValues, TransferNote
from peerd.protocol.model import Empty
from peerd.share.gate import Gate, Meter, Wanted
from peerd.store.rows import SharedFile
from peerd.transport.errors import Rejected

_NEWCOMER = 9 / 11  # the trust that a peer starts with
_SPENT = "your admission for this file is spent or has lapsed; ask the gate again"


class Gatekeeper(Gate):
    def __init__(self, client: MediatorClient, registrar: Registrar, me: str, tasks: Tasks) -> None:
        self._client = client
        self._registrar = registrar
        self._me = me
        self._tasks = tasks
        self._admissions = Admissions()

    async def admit(self, requester: str, request: AcceptRequest, file: SharedFile, wanted: Wanted) -> None:
        if request.mediator and self._client.key and request.mediator != self._client.key:
            raise self._use_the_mediator()
        values = await self._values(requester, request, file)
        if not values.admits:
            raise Refused(
                "the gate refuses you: your trust at the mediator is "
                f"{values.requester:.3f}, the provider's is "
                f"{values.provider:.3f} and the cap is {values.cap:g}; "
                "yours must reach the lower of those two. "
                "Trust is earned by serving good files and by verdicts that others bear out"
            )
        now = monotonic()
        self._admissions.add(requester, wanted.key, Admission.of(request.transfer, wanted.size, now), now)

    def check(self, requester: str, key: str) -> Meter:
        admission = self._admissions.get(requester, key)
        if admission is None:
            raise self._use_the_mediator()
        if admission.has_lapsed(monotonic()):
            raise Refused(_SPENT)

        def spend(size: int) -> None:
            if not admission.spend(size, monotonic()):
                raise Refused(_SPENT)

        return spend

    def finished(self, requester: str, key: str, *, whole: bool) -> None:
        if (admission := self._admissions.get(requester, key)) is None:
            return
        if whole:
            self._admissions.remove(requester, key)
        transfer, admission.transfer = admission.transfer, None
        if transfer and self._client.up:
            self._tasks.spawn(self._report_end(requester, transfer))

    async def _report_end(self, requester: str, transfer: str) -> None:
        with suppress(MediatorDown, OwnFault, Rejected):
            await self._client.call(mediation.ENDED, TransferNote(transfer=transfer), for_peer=requester)

    async def _values(self, requester: str, request: AcceptRequest, file: SharedFile) -> GateValues:
        """The mediator's trust values, or the last known ones if our own link finds it down."""
        client = self._client
        try:
            if request.transfer is not None:
                question = GateQuestion(transfer=request.transfer, requester=requester, sha256=file.sha256)
                values = await client.call(mediation.GATE, question, for_peer=requester)
                client.note_trust({requester: values.requester, self._me: values.provider})
                return values
            if client.up is not False:
                await client.call(mediation.HELLO, Empty(), for_peer=requester)
                # An unlisted file may be why the requester got no transfer.
                await self._registrar.list_now(file)
                raise self._use_the_mediator()
        except MediatorDown:
            pass
        except Rejected as error:
            if error.code == Busy.code:
                raise Busy("the provider cannot ask its mediator just now; try again in a moment") from None
            raise Refused(f"the mediator does not bear this transfer out: {error}") from None
        return GateValues(
            requester=client.trust.get(requester, _NEWCOMER),
            provider=client.trust.get(self._me, _NEWCOMER),
            cap=client.cap,
        )

    def _use_the_mediator(self) -> Refused:
        return Refused(f"this provider serves only through its mediator; run with --mediator {self._client}")
