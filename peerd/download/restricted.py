"""The hashes of the files that we got as a member of an audience.

Whatever the settings, such a file is never shared onward, and no verdict or rule on it is published.
"""

from collections.abc import Iterable

from peerd.store import received
from peerd.store.database import Database


class RestrictedHashes:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._hashes: set[str] = set()

    def __contains__(self, sha256: object) -> bool:
        return sha256 in self._hashes

    async def load(self) -> None:
        # guard: restricted hashes outlast a restart
        self._hashes = await self._database.run(received.restricted_hashes)

    async def add(self, hashes: Iterable[str]) -> None:
        if new := set(hashes) - self._hashes:
            await self._database.run(received.restrict, new)
            self._hashes |= new
