"""The home's graphs by their names. Each is read from its file when it is first used."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from peerd.base import limits
from peerd.base.atomic import sync_path
from peerd.base.errors import Conflict, NotFound, OwnFault, PeerdError
from peerd.base.program.damage import check_present, graph_files
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_given_up, note_in_use
from peerd.graphs.graph import Graph


class Graphs:
    def __init__(self, home: Home, peer: str) -> None:
        self._home, self._peer = home, peer
        self._names = set(graph_files(home))
        self._open: dict[str, tuple[Graph, AsyncExitStack]] = {}
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._listing = asyncio.Lock()  # held while a graph is added or removed

    def names(self) -> list[str]:
        return sorted(self._names)

    async def get(self, name: str) -> Graph:
        if name not in self._open:
            async with self._lock_of(name):
                self._check_known(name)
                if name not in self._open:
                    await self._open_file(name)
        return self._open[name][0]

    async def put(self, name: str, changes: dict[str, Any]) -> Graph:
        """Make the graph if there is none, and change these of its settings."""
        async with self._listing:
            if name not in self._names:
                self._check_room(name)
                await self._open_file(name)
                self._names.add(name)
                await asyncio.to_thread(note_in_use, self._home, self._peer, self._home.graph_file(name))
        await (graph := await self.get(name)).configure(changes)
        return graph

    async def remove(self, name: str) -> None:
        async with self._lock_of(name), self._listing:
            self._check_known(name)
            await self._close(name)
            await asyncio.to_thread(self._delete, self._home.graph_file(name))
            self._names.remove(name)

    async def close(self) -> None:
        for name in list(self._open):
            await self._close(name)

    async def _open_file(self, name: str) -> None:
        path, stack = self._home.graph_file(name), AsyncExitStack()
        try:
            check_present(self._home, path)
            self._open[name] = await stack.enter_async_context(Graph.opened(name, path)), stack
        except (PeerdError, OSError) as error:
            raise OwnFault(f"the graph {name} cannot be used: {error}") from error

    async def _close(self, name: str) -> None:
        if name in self._open:
            await self._open.pop(name)[1].aclose()

    def _delete(self, path: Path) -> None:
        note_given_up(self._home, path)
        for suffix in ("-wal", "-shm", ""):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        sync_path(path.parent)

    def _lock_of(self, name: str) -> asyncio.Lock:
        """Held while the graph's file is opened or deleted."""
        return self._locks.setdefault(name, asyncio.Lock())

    def _check_known(self, name: str) -> None:
        if name not in self._names:
            raise NotFound(f"there is no graph {name}; `peerd graph list` lists them, and `create` makes one")

    def _check_room(self, name: str) -> None:
        if len(self._names) >= limits.GRAPHS:
            raise Conflict(f"there are {limits.GRAPHS:,} graphs, which is the limit; remove one")
        # On macOS the two would be one file.
        if twin := next((each for each in self._names if each.lower() == name.lower()), None):
            raise Conflict(f"there is a graph {twin}, and names must differ in more than case")
