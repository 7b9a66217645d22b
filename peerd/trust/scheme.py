"""What a scheme is: how verdicts become local values, and how a provider is picked."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from peerd.trust.arrays import Floats, Mask, ratio
from peerd.trust.evidence import Evidence
from peerd.trust.files import TaggedFile
from peerd.trust.view import View


class SchemeSettings(BaseModel):
    model_config = ConfigDict(defer_build=True)

    graded_alpha: float = Field(1.0, ge=0, le=100, description="`graded`: the slope α for good verdicts.")
    graded_beta: float = Field(2.0, ge=0, le=100, description="`graded`: the slope β for bad verdicts.")
    confidence_floor: float = Field(
        1.0, ge=0, description="`confidence`: what a low peer is raised to, as a multiple of the mean trust."
    )
    confidence_bar: int = Field(20, ge=0, description="`confidence`: selections that a bar lasts, at least.")


class Offered(NamedTuple):
    provider: int
    file: TaggedFile | None = None
    known_for: float = 0.0  # seconds since the viewer first saw the provider's key


class Objection(NamedTuple):
    text: str
    by_hearsay: bool = False  # True if our own verdicts alone would not have led to it


class Scheme(ABC):
    """One peer's policy. Only `scores` must be given; the highest score is picked."""

    uses_trust = True  # whether global trust enters at all; the simulator skips it otherwise

    def __init__(self, settings: SchemeSettings) -> None:
        self.settings = settings

    @abstractmethod
    def scores(self, view: View) -> Floats:
        """One score for every peer; higher is better."""

    def reasons(self, view: View, peer: int) -> list[str]:
        """How the peer's score came about, in words and numbers."""
        return []

    def local_values(self, evidence: Evidence) -> Floats:
        """r_ij, which push-sum normalises into the row s_ij."""
        return evidence.good - evidence.bad

    def weigh(self, view: View, provider: int, good: bool, confidence: float) -> float:
        """What a new verdict is worth. `confidence` is what the provider declared."""
        return 1.0 if good else -1.0

    def note(self, view: View, provider: int, good: bool) -> None:  # noqa: B027
        """Called once for each new verdict, for a scheme that keeps state."""

    def accepts(self, confidence: float) -> bool:
        """Whether an offer with this declared confidence may be picked unasked."""
        return True

    def distrusts(self, view: View, peer: int) -> Objection | None:
        """Why the peer must not be used without `--force`, if so."""
        return None

    def distrusts_file(self, view: View, file: TaggedFile) -> Objection | None:
        """Why the file must not be fetched without `--force`, whoever offers it."""
        return None

    def pick_offer(self, view: View, offers: Sequence[Offered], rng: Random) -> int:
        """The index of the picked offer. Override it for a scheme that minds which file is offered."""
        provider = self.pick(view, [each.provider for each in offers], rng)
        places = [place for place, each in enumerate(offers) if each.provider == provider]
        return rng.choice(places) if places[1:] else places[0]

    def pick(self, view: View, candidates: Sequence[int], rng: Random) -> int:
        """The provider for `pick_offer`, where that is not overridden."""
        scores = self.scores(view).take(candidates)
        return rng.choice(
            [peer for peer, best in zip(candidates, scores >= scores.max() - 1e-12, strict=True) if best]
        )

    def settles_for(self, view: View, offer: Offered, rivals: Sequence[Offered]) -> bool:
        """Whether to take this offer, from the provider that was picked first, without asking its rivals."""
        return True


class Lottery(Scheme):
    """A scheme that picks with a probability proportional to the score."""

    def pick(self, view: View, candidates: Sequence[int], rng: Random) -> int:
        weights = self.scores(view).take(candidates)
        return rng.choices(candidates, weights.tolist())[0] if weights.any() else rng.choice(candidates)


def mean_worth(evidence: Evidence) -> Floats:
    return ratio(evidence.worth, evidence.good + evidence.bad)


def tolerated(view: View) -> Mask:
    """Ushikubo's middle band: from m up to m_s."""
    world = view.world
    return (world.trust >= world.mean_trust) & (world.trust < world.high_trust)


def band_of(view: View, peer: int) -> str:
    world = view.world
    band = "low" if world.trust[peer] < world.mean_trust else "tolerated" if tolerated(view)[peer] else "high"
    return (
        f"It is a {band} peer: the mean is {world.mean_trust:.4f}, and high begins at {world.high_trust:.4f}."
    )
