"""What all messages share. Unknown fields are ignored, so that later versions can add some."""

from dataclasses import dataclass
from typing import Annotated, Generic, Protocol, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from peerd.base import limits
from peerd.base.address import Address
from peerd.base.errors import InvalidInput, TooLarge, describe_invalid
from peerd.base.ids import PEER_PATTERN, SHA256_PATTERN

VERSION = 1
PREFIX = f"/peerd/{VERSION}/"
COUNTER_END = 1 << 62
# Seconds to keep a call's connection. An open one costs 70 kB at each end, and a new one a handshake.
BRIEFLY, LONG = 10.0, limits.IDLE_SECONDS - 10

PeerId = Annotated[str, Field(pattern=PEER_PATTERN)]
Sha256 = Annotated[str, Field(pattern=SHA256_PATTERN)]
Counter = Annotated[int, Field(ge=0, lt=COUNTER_END)]
FileName = Annotated[str, Field(min_length=1, max_length=limits.NAME_CHARS)]
# Such as "Music/Artist"; a peer's claim, never a local path.
SharedPath = Annotated[str, Field(max_length=limits.PATH_CHARS)]
FileSize = Annotated[int, Field(ge=0, le=limits.FILE_BYTES)]
Signature = Annotated[bytes, Field(min_length=64, max_length=64)]
AddressText = Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))]


class Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64", defer_build=True
    )

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if _has_too_many_values(data):
            raise TooLarge(f"a {cls.__name__} holds more than {limits.MESSAGE_VALUES:,} values")
        try:
            return cls.model_validate_json(data)
        except ValidationError as error:
            raise InvalidInput(f"malformed {cls.__name__}: {describe_invalid(error)}") from None


def most_values_in(json: bytes) -> int:
    """An upper bound on the values: each but the outermost follows a comma or an opening bracket."""
    return sum(map(json.count, b",[{"))


def _has_too_many_values(json: bytes) -> bool:
    """Count the values before parsing, which costs by the value: 2 MB of faulty entries would take 180 MB."""
    most = limits.MESSAGE_VALUES
    if len(json) <= most or most_values_in(json) <= most:
        return False
    # Strings are cut out, so that commas in file names do not count. A value and its key have at most four
    # quotes, which bounds the split.
    parts = json.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"', 4 * most + 2)
    return most_values_in(b"".join(parts[::2])) > most


class Empty(Message):
    pass


class ErrorReply(Message):
    code: str = Field("failed", max_length=40)
    detail: str = Field(max_length=2000)


class Encodable(Protocol):
    def encode(self) -> bytes: ...

    @classmethod
    def decode(cls, data: bytes) -> Self: ...


Request = TypeVar("Request", bound=Encodable)
Reply = TypeVar("Reply", bound=Encodable)


@dataclass(frozen=True)
class Call(Generic[Request, Reply]):
    """One POST route, shared by the client and the server so that their types cannot drift."""

    name: str
    request: type[Request]
    reply: type[Reply]
    media: str = "application/json"
    to_strangers: bool = False  # whether the caller or the callee may be a key that is not on the roll
    kept_for: float = 50.0  # seconds that its connection stays open. The default outlasts a round of syncs
