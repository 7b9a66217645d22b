"""The calls to a mediator, and the `accept` call between peers. docs/mediator.md has the flow."""

from typing import Annotated

from pydantic import Field

from peerd.base import limits
from peerd.protocol.messages import Query
from peerd.protocol.model import (
    AddressText,
    Call,
    Empty,
    FileName,
    FileSize,
    Message,
    PeerId,
    Sha256,
    Signature,
)

TransferId = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
Trust = Annotated[float, Field(ge=-1, le=1)]
FileEntry = tuple[FileName, Sha256, FileSize]
FolderWords = Annotated[str, Field(max_length=limits.NAME_CHARS)]
ACCEPTANCE = "acceptance"


def acceptance_of(transfer: str, requester: str, sha256: str) -> bytes:
    """The bytes that a provider signs to accept a transfer, before it sends any of the file."""
    return f"{transfer}\0{requester}\0{sha256}".encode()


class Beat(Message):
    address: AddressText | None = None
    seconds: float = Field(gt=0, le=600)  # until the next beat


class BeatReply(Message):
    cap: float
    files: int  # how many files the mediator lists for the caller
    trust: dict[PeerId, Trust] = Field({}, max_length=limits.PEERS)
    roll: int = 0  # the fingerprint of who the mediator takes for the members


class Welcome(BeatReply):
    peers: list[tuple[PeerId, AddressText]] = Field([], max_length=limits.NEIGHBOURS)


class Registration(Message):
    reset: bool = False
    add: list[FileEntry] = Field([], max_length=limits.FILES_PER_MESSAGE)
    remove: list[FileEntry] = Field([], max_length=limits.FILES_PER_MESSAGE)
    more: bool = False
    # For each file in `add`, the words of its folders, unless the provider hides them.
    folders: list[FolderWords] = Field([], max_length=limits.FILES_PER_MESSAGE)


class ListedProvider(Message):
    peer: PeerId
    address: AddressText | None
    files: list[FileEntry]
    trust: Trust
    recommenders: dict[PeerId, Trust]
    non_recommenders: dict[PeerId, Trust]
    score: float  # computed over all raters, even if the two lists above were cut short


class ListedProviders(Message):
    providers: list[ListedProvider] = Field([], max_length=limits.SEARCH_PEERS)


class BrokerRequest(Message):
    provider: PeerId
    sha256: Sha256


class TransferNote(Message):
    transfer: TransferId


class Brokered(TransferNote):
    address: AddressText | None


class GateQuestion(TransferNote):
    requester: PeerId
    sha256: Sha256


class GateValues(Message):
    requester: Trust
    provider: Trust
    cap: float

    @property
    def admits(self) -> bool:
        """Shin and Rhee's gate, with a cap so that the best providers are not out of everyone's reach."""
        return self.requester >= min(self.provider, self.cap)


class VerdictNote(TransferNote):
    good: bool | None  # None: the file came, and we cannot judge it
    acceptance: Signature | None = None


class Acknowledgement(Message):
    counted: bool  # false for a repeat


class AcceptRequest(Message):
    sha256: Sha256
    mediator: PeerId | None
    transfer: TransferId | None  # None while the mediator is down
    batch: list[Sha256] = Field([], max_length=limits.BATCH_FILES)  # the admission is for all of these


class Acceptance(Message):
    signature: Signature | None = None


HELLO = Call("mediator/hello", Empty, Empty)
LOGIN = Call("mediator/login", Beat, Welcome)
BEAT = Call("mediator/beat", Beat, BeatReply)
LOGOUT = Call("mediator/logout", Empty, Empty)
REGISTER = Call("mediator/files", Registration, Empty)
FIND = Call("mediator/search", Query, ListedProviders)
BROKER = Call("mediator/broker", BrokerRequest, Brokered)
GATE = Call("mediator/gate", GateQuestion, GateValues)
ENDED = Call("mediator/ended", TransferNote, Empty)
RECEIVED = Call("mediator/received", TransferNote, Empty)
VERDICT = Call("mediator/verdict", VerdictNote, Acknowledgement)
ACCEPT = Call("accept", AcceptRequest, Acceptance)
