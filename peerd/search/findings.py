"""What a search has found, and whom it could not ask. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from peerd.base.text import fold
from peerd.filters.matching import Hit
from peerd.filters.rules import Content
from peerd.protocol.messages import Offer


class Candidate(NamedTuple):
    """An offer, and the peer that makes it."""

    provider: str
    offer: Offer


@dataclass
class Findings:
    candidates: list[Candidate] = field(default_factory=list)
    hidden: list[tuple[Candidate, Hit]] = field(default_factory=list)  # offers that a filter has hit
    answered: set[str] = field(default_factory=set)
    silent: set[str] = field(default_factory=set)  # the peers that gave no answer
    refused: set[str] = field(default_factory=set)  # those of `answered` that share nothing with us
    unasked: set[str] = field(default_factory=set)  # offline, or beyond the most that one search asks
    truncated: bool = False  # a peer had more results than it may send

    @property
    def complete(self) -> bool:
        return not (self.silent or self.refused or self.unasked or self.truncated)

    def __len__(self) -> int:
        return len(self.candidates) + len(self.hidden)

    def keep(self, is_wanted: Callable[[Candidate], bool]) -> None:
        self.candidates = list(filter(is_wanted, self.candidates))
        self.hidden = [each for each in self.hidden if is_wanted(each[0])]

    def __iadd__(self, more: Self) -> Self:
        self.candidates += more.candidates
        self.hidden += more.hidden
        self.answered |= more.answered
        self.silent |= more.silent
        self.refused |= more.refused
        self.unasked |= more.unasked
        self.truncated |= more.truncated
        return self


def content_of(candidate: Candidate) -> Content:
    provider, offer = candidate
    return Content(fold(offer.name), offer.sha256, offer.size, provider)
