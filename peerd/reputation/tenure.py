"""How long we have known each key. Only our own clock counts, so no peer can claim to be older."""

from collections.abc import Collection

from peerd.base import limits
from peerd.base.tasks import Tasks, Wakeup
from peerd.store import tenure as stored
from peerd.store.database import Database

# Keys that have left are remembered too, so that a friend who comes back is no newcomer.
_REMEMBERED = 2 * limits.PEERS


class Tenure:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._first_seen: dict[str, float] = {}
        self._unsaved: set[str] = set()
        self._changed = Wakeup()

    async def load(self) -> None:
        self._first_seen = await self._database.run(stored.load)

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._save)

    def known_for(self, peer: str, now: float) -> float:
        return max(now - self._first_seen.get(peer, now), 0.0)

    def note(self, members: Collection[str], now: float) -> None:
        """A member that we first saw while the clock was ahead begins again."""
        first_seen = self._first_seen
        if not (new := [peer for peer in members if first_seen.get(peer, now + 1) > now]):
            return
        first_seen |= dict.fromkeys(new, now)
        self._unsaved.update(new)
        self._changed.set()
        if len(first_seen) > _REMEMBERED:
            absent = [peer for peer in first_seen if peer not in members]
            absent.sort(key=first_seen.__getitem__)  # the newest go, so that a flood pushes no old key out
            for peer in absent[len(absent) // 2 :]:
                del first_seen[peer]
                self._unsaved.add(peer)

    async def _save(self) -> None:
        await self._changed.wait()
        peers, self._unsaved = self._unsaved, set()
        changed = {peer: self._first_seen[peer] for peer in peers & self._first_seen.keys()}
        await self._database.run_retrying(stored.save, changed, peers - changed.keys())
