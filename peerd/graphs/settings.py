"""How a graph's ratings are read and scored."""

from typing import NamedTuple

from peerd.trust.schemes import DEFAULT
from peerd.trust.solver import DAMPING


class GraphSettings(NamedTuple):
    """The arguments of `peerd.ratings.Ratings`."""

    scheme: str = DEFAULT
    scale: tuple[float, float] | None = None
    pretrust: dict[str, float] | None = None
    damping: float = DAMPING

    def without(self, erased: str) -> "GraphSettings":
        others = {each: weight for each, weight in (self.pretrust or {}).items() if each != erased}
        return self._replace(pretrust=others if any(others.values()) else None)
