"""What a caller of the API may do."""

from typing import Literal, NamedTuple, get_args

# Each includes those before it: `read` queries trust, `rate` also writes ratings, and `admin` does anything.
Scope = Literal["read", "rate", "admin"]
_RANK = {scope: rank for rank, scope in enumerate(get_args(Scope))}


class Permit(NamedTuple):
    scope: Scope
    graph: str | None = None  # the one graph to which the caller is confined

    def objection(self, needed: Scope, graph: str | None) -> str | None:
        """Why the caller may not use a route that needs this scope and concerns this graph, if so."""
        # guard: a key stays in its graph
        if self.graph not in (None, graph):
            return f"this key is confined to the graph {self.graph}"
        # guard: a key stays in its scope
        if _RANK[self.scope] < _RANK[needed]:
            return f"this route needs a key with the scope `{needed}`, and this key has `{self.scope}`"
        return None
