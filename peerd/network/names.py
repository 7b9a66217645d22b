"""Peers' names. Anyone can claim any name, so a name that the user has typed stays bound to its peer."""

from collections.abc import Collection
from contextlib import suppress

from peerd.base import limits
from peerd.base.errors import InvalidInput, NotFound, OwnFault
from peerd.base.ids import resolve, short
from peerd.base.text import fold
from peerd.network.directory import Directory
from peerd.store import state
from peerd.store.database import Database

# From this length on, the start of an id wins over a name. One id in 1,024 begins with a name such as "Cy".
_SURE_CHARS = 8
_FREEING = ". `peerd peers --forget-name NAME` frees its name for another"


def checked_name(text: str) -> str:
    if len(name := " ".join(text.split())) > limits.PEER_NAME_CHARS or not name.isprintable():
        raise InvalidInput(f"a name has at most {limits.PEER_NAME_CHARS} characters, all of them printable")
    return name


def _printable_part(text: str) -> str:
    return "".join(filter(str.isprintable, text))


class Names:
    def __init__(self, directory: Directory, database: Database) -> None:
        self._directory = directory
        self._database = database
        self._key = f"names/{directory.identity.network}"
        self._used: dict[str, str] = {}  # each folded name that the user has typed, and its peer

    async def load(self) -> None:
        self._used = await self._database.run(state.get, self._key) or {}

    def of(self, peer: str) -> str | None:
        """The name that a peer claims or last claimed.

        None if it has none, or the name is bound to another peer.
        """
        claimed = self._directory.presence_of(peer).name or self._directory.expelled.get(peer) or ""
        # guard: a claimed name is printable
        claimed = _printable_part(claimed)
        name = " ".join(claimed.split())
        is_its_own = peer == self._directory.me or self._used.get(fold(name), peer) == peer
        return name if name and is_its_own else None

    async def resolve(self, text: str, known: Collection[str]) -> str:
        """The peer that `text` means: a whole id, the start of an id, or else a name."""
        try:
            return await self._resolve(text, known)
        except NotFound:
            if peer := self._expelled_peer(text):
                raise NotFound(
                    f"{short(peer)} has been expelled from the network"
                    + _FREEING * (peer in self._used.values())
                ) from None
            raise

    def _expelled_peer(self, text: str) -> str | None:
        name = fold(" ".join(text.split()))
        for peer in self._directory.expelled:
            if name and (
                peer.startswith(name) or name == fold(self.of(peer) or "") or self._used.get(name) == peer
            ):
                return peer
        return None

    async def _resolve(self, text: str, known: Collection[str]) -> str:
        if text in known:  # a whole id, which is longer than any name
            return text
        name = fold(" ".join(text.split()))
        meant = self._used.get(name)
        try:
            peer = resolve(text, known)
        except NotFound:
            return await self._named(text, name, known)
        # guard: an id made to fit a name
        if meant not in (None, peer):  # a key can be made to begin with a short name
            raise InvalidInput(
                f"{text!r} is your name for {short(meant)}, and also begins {short(peer)}; give an id"
            )
        # guard: a short name is not taken for an id
        if len(name) < _SURE_CHARS and (others := self._claimants(name, known) - {peer}):
            raise InvalidInput(
                f"{text!r} is the name of {short(min(others))}, and also begins {short(peer)}; give an id"
            )
        return peer

    def _claimants(self, name: str, known: Collection[str]) -> set[str]:
        return {peer for peer in known if fold(self.of(peer) or "") == name}

    async def forget(self, text: str) -> str:
        if (peer := self._used.pop(fold(" ".join(text.split())), None)) is None:
            raise NotFound(f"you have not used the name {text!r}")
        await self._database.run(state.put, self._key, dict(self._used))
        return peer

    async def _named(self, text: str, name: str, known: Collection[str]) -> str:
        # guard: a used name is kept
        if meant := self._used.get(name):
            if meant not in known:
                raise NotFound(
                    f"{text!r} is your name for {short(meant)}, which is not among those peers{_FREEING}"
                )
            return meant
        claimants = sorted(self._claimants(name, known))
        if not claimants or not name:
            raise NotFound(f"no known peer is named {text!r} or has such an id; `peerd peers` lists them")
        if len(claimants) > 1:
            listed = ", ".join(map(short, claimants[:5]))
            raise InvalidInput(f"{len(claimants)} peers call themselves {text!r} ({listed}); give an id")
        if len(self._used) < limits.PEERS:
            self._used[name] = claimants[0]
            # A full disk must not keep the user from expelling or blocking a peer by its name.
            # guard: a name on a full disk
            with suppress(OwnFault):
                await self._database.run(state.put, self._key, dict(self._used))
        return claimants[0]
