"""The API's lasting keys. Only their hashes are stored.

A key is 256 random bits, which no one can guess from a hash, so the hash needs no salt and need not be slow.
"""

import asyncio
import hashlib
import secrets
import time
from typing import NamedTuple

from peerd.apikit.scopes import Permit, Scope
from peerd.base import limits
from peerd.base.errors import Conflict, NotFound
from peerd.store import state
from peerd.store.database import Database

_STATE = "api-keys"
_PREFIX = "peerd_"  # lets a scanner for leaked secrets know a key, and keeps one from looking like a flag


class ApiKey(NamedTuple):
    name: str
    scope: Scope
    graph: str | None
    created_at: float


class ApiKeys:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._by_hash: dict[str, ApiKey] = {}
        self._changing = asyncio.Lock()

    async def load(self) -> None:
        stored = await self._database.run(state.get, _STATE) or {}
        self._by_hash = {digest: ApiKey(*fields) for digest, fields in stored.items()}

    def listed(self) -> list[ApiKey]:
        return list(self._by_hash.values())

    def permit_of(self, secret: str) -> Permit | None:
        key = self._by_hash.get(_hash_of(secret))
        return key and Permit(key.scope, key.graph)

    async def add(self, name: str, scope: Scope, graph: str | None) -> tuple[ApiKey, str]:
        """Returns the key's secret too, which cannot be had again."""
        key, secret = ApiKey(name, scope, graph, time.time()), _PREFIX + secrets.token_urlsafe(32)
        async with self._changing:
            if any(each.name == name for each in self.listed()):
                raise Conflict(f"there is a key named {name!r} already; remove it, or pick another name")
            if len(self._by_hash) >= limits.API_KEYS:
                raise Conflict(f"there are {limits.API_KEYS:,} keys, which is the limit; remove one")
            await self._store(self._by_hash | {_hash_of(secret): key})
        return key, secret

    async def remove(self, name: str) -> ApiKey:
        async with self._changing:
            if not (key := next((each for each in self.listed() if each.name == name), None)):
                raise NotFound(f"there is no key named {name!r}; `peerd key list` lists them")
            await self._store({digest: each for digest, each in self._by_hash.items() if each != key})
        return key

    async def _store(self, by_hash: dict[str, ApiKey]) -> None:
        await self._database.run_with_reserve(state.put, _STATE, by_hash)
        self._by_hash = by_hash


def _hash_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
