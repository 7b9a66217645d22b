"""In a large network, a peer holds the summaries of only some keys, and answers look-ups for those.

Keys are placed by their first byte. A *span* is a run of places, and the peers in it are a group.
"""

from typing import Annotated, NamedTuple

from pydantic import Field

from peerd.base.ids import public_key

PLACES = 256
_Edge = Annotated[int, Field(ge=0, le=PLACES)]


def place_of(peer: str) -> int:
    return public_key(peer)[0]


class Span(NamedTuple):
    start: _Edge
    end: _Edge

    @classmethod
    def around(cls, peer: str, width: int) -> "Span":
        start = place_of(peer) // width * width
        return cls(start, start + width)

    @property
    def width(self) -> int:
        return max(0, self.end - self.start)

    def has(self, peer: str) -> bool:
        return self.start <= place_of(peer) < self.end

    def shared_with(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.end, other.end))


WHOLE = Span(0, PLACES)
