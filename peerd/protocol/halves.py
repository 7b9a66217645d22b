"""The `half` call. It is by far the most frequent call, so it uses packed numbers instead of JSON."""

import struct
from typing import NamedTuple, Self, get_args

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.protocol.model import COUNTER_END, LONG, Call
from peerd.trust.pushsum.machine import Answer, Half, Outcome, Position
from peerd.trust.pushsum.mass import Mass

_HEAD = struct.Struct("<3Q")  # aggregation, cycle, and the serial or the outcome
_TRIPLE_BYTES = 24
_OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


class HalfMessage(NamedTuple):
    half: Half

    def encode(self) -> bytes:
        return _pack(*self.half)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(Half(*_unpack(data)))


class HalfReply(NamedTuple):
    answer: Answer

    def encode(self) -> bytes:
        outcome, position, mass = self.answer
        return _pack(position, _OUTCOMES.index(outcome), mass)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        position, outcome, mass = _unpack(data)
        if outcome >= len(_OUTCOMES):
            raise InvalidInput(f"malformed half: there is no outcome {outcome}")
        return cls(Answer(_OUTCOMES[outcome], position, mass if len(mass.subjects) else None))


HALF = Call("half", HalfMessage, HalfReply, "application/octet-stream", kept_for=LONG)


def _pack(position: Position, number: int, mass: Mass | None) -> bytes:
    head = _HEAD.pack(*position, number)
    if mass is None:
        return head
    subjects, values = mass.subjects.astype("<u8", copy=False), mass.values.astype("<f8", copy=False)
    return head + subjects.tobytes() + values.tobytes()


def _unpack(data: bytes) -> tuple[Position, int, Mass]:
    """Parse a half or its reply. Only the framing is checked here; `Mass.check_half` checks the numbers."""
    count, rest = divmod(len(data) - _HEAD.size, _TRIPLE_BYTES)
    if count < 0 or rest:
        raise InvalidInput(
            f"malformed half: {len(data)} bytes are not a head and whole (subject, x, w) triples"
        )
    aggregation, cycle, number = _HEAD.unpack_from(data)
    if max(aggregation, cycle, number) >= COUNTER_END:
        raise InvalidInput("malformed half: its position or serial is too large")
    subjects = np.ndarray(count, "<u8", data, _HEAD.size)
    values = np.ndarray((2, count), "<f8", data, _HEAD.size + 8 * count)
    return Position(aggregation, cycle), number, Mass(subjects, values)
