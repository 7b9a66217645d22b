"""Checked verdicts on files, after Walsh and Sirer, "Experience with an Object Reputation System for
Peer-to-Peer Filesharing" (Credence).

A falsely named file need not be harmful. So a verdict is either on some bytes under one name, or on
those bytes under any name.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from peerd.trust.arrays import Floats, Indices, Mask, Tags, totals

ANY_NAME = 0


class TaggedFile(NamedTuple):
    """A file's content and its name, each as a 64-bit tag."""

    content: int
    name: int = ANY_NAME


class FileVerdict(NamedTuple):
    """A checked verdict of our own on one file."""

    sha256: str
    name: str | None
    good: bool
    time: float
    public: bool


@dataclass(frozen=True, slots=True, eq=False)
class FileVerdicts:
    """Verdicts as parallel arrays, sorted by content. A rater has at most one on a content and name."""

    rater: Indices
    content: Tags
    name: Tags
    value: Floats  # +1 or −1, aged

    @classmethod
    def of(cls, rater: Indices, content: Tags, name: Tags, value: Floats) -> Self:
        order = np.argsort(content)
        return cls(rater[order], content[order], name[order], value[order])

    def where(self, chosen: Mask | slice) -> Self:
        return type(self)(self.rater[chosen], self.content[chosen], self.name[chosen], self.value[chosen])

    def pooled(self, weights: Floats) -> Self:
        """The weighted sum of the raters' verdicts on each content and name, as if rater 0 had given it."""
        heard = self.where(weights[self.rater] > 0)
        (content, name), file = np.unique([heard.content, heard.name], axis=1, return_inverse=True)
        value = totals(file.ravel(), heard.value * weights[heard.rater], len(content))
        return type(self)(np.zeros(len(content), np.intp), content, name, value)

    def has(self, content: int) -> bool:
        place = self.content.searchsorted(np.uint64(content))
        return bool(place < len(self.content) and int(self.content[place]) == content)

    def on(self, content: int) -> Self:
        tag = np.uint64(content)
        return self.where(slice(self.content.searchsorted(tag), self.content.searchsorted(tag, "right")))

    def meeting(self, other: Self) -> tuple[Indices, Indices]:
        """All pairs of verdicts on the same content, as indices into these verdicts and into `other`."""
        first = self.content.searchsorted(other.content)
        counts = self.content.searchsorted(other.content, "right") - first
        there = np.repeat(np.arange(len(counts)), counts)
        return np.arange(len(there)) + (first - counts.cumsum() + counts)[there], there


NO_FILES = FileVerdicts(np.zeros(0, np.intp), np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros(0))
