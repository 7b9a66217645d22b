"""Finding a path's routes. aiohttp's application and router would take a tenth of a trust query's time."""

from collections.abc import Iterable

from peerd.apikit.routes import Route


class _Branch:
    def __init__(self) -> None:
        self.routes: dict[str, Route] = {}  # by method
        self.fixed: dict[str, _Branch] = {}
        self.named: tuple[str, _Branch] | None = None

    def grown_by(self, segment: str) -> "_Branch":
        if not segment.startswith("{"):
            return self.fixed.setdefault(segment, _Branch())
        self.named = self.named or (segment[1:-1], _Branch())
        assert self.named[0] == segment[1:-1], "routes that share a segment must name it alike"
        return self.named[1]


class Router:
    """A tree of path segments, in which a fixed one goes before a `{name}`."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self._root = _Branch()
        for route in routes:
            branch = self._root
            for segment in route.path.split("/"):
                branch = branch.grown_by(segment)
            assert route.method not in branch.routes, f"{route.method} {route.path} is declared twice"
            branch.routes[route.method] = route

    def find(self, path: str) -> tuple[dict[str, Route], dict[str, str]]:
        """The routes by method, and the named segments. `path` is decoded but for %2F and %25."""
        branch, named = self._root, {}
        for segment in path.split("/"):
            if segment in branch.fixed:
                branch = branch.fixed[segment]
            elif segment and branch.named:
                name, branch = branch.named
                named[name] = segment.replace("%2F", "/").replace("%25", "%")
            else:
                return {}, {}
        return branch.routes, named
