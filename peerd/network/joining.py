"""Getting into the network, and back into it: at the start, after a restart, and across a partition."""

import asyncio
import random
import socket
from collections.abc import Sequence

from peerd.base.address import Address
from peerd.base.errors import PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.tasks import Tasks, jittered
from peerd.network.directory import MEMBERS, Directory
from peerd.network.gossip import Gossip
from peerd.wire.client import Contact, cause_of

_TRIES_WHEN_LONELY = 8
_ADDRESSES_TRIED = 3
_PATIENCE = 4  # time-outs. A join moves every record, and giving up only makes a busy peer start again
_STRANGER_EVERY = 4, 50  # rounds: after a change of members, and at rest
_REJOIN_EVERY = 20  # rounds, at least
_SEEKERS = 8  # of one absent peer in a round. If it is only slow, a whole network's calls would keep it so


class Joiner:
    def __init__(self, directory: Directory, gossip: Gossip, seeds: Sequence[Address], tasks: Tasks) -> None:
        self.tried = asyncio.Event()
        self._directory = directory
        self._tasks = tasks
        self._gossip = gossip
        self._seeds: dict[Address, str | None] = dict.fromkeys(seeds)  # and who was found there
        self._errors: dict[Address, str] = {}
        self._lonely_rounds = self._calm_rounds = 0

    def start(self) -> None:
        self._directory.watch(MEMBERS, self._on_members)
        self._tasks.repeat(self._round)

    def _on_members(self) -> None:
        self._calm_rounds = 0

    async def _round(self) -> None:
        directory, members = self._directory, self._directory.membership.members
        lonely = not directory.neighbours()
        absent = [each.id for each in members.values() if not each.alive]
        tries = _TRIES_WHEN_LONELY if lonely else int(self._is_our_turn_to_seek(len(absent)))
        partners = random.sample(absent, min(len(absent), tries))
        if not lonely and self._stranger_is_due():
            partners.append(random.choice(list(directory.membership.live)))
        for peer in partners:
            self._tasks.spawn(self._gossip.sync_with(peer))
        due = [seed for seed in self._seeds if self._join_is_due(seed, lonely)]
        await asyncio.gather(*map(self._join, due))
        self.tried.set()
        self._lonely_rounds = self._lonely_rounds + 1 if lonely else 0
        self._calm_rounds += 1
        wait = directory.every(directory.timers.reconnect)
        if lonely and (due or absent):
            wait = min(wait, 0.25 * self._lonely_rounds)
        await asyncio.sleep(jittered(wait))

    def _stranger_is_due(self) -> bool:
        """A far peer may be unable to dial us. Asking costs a handshake, so it dies down at rest."""
        soonest, latest = _STRANGER_EVERY
        return _once_in(min(soonest + self._calm_rounds, latest))

    def _is_our_turn_to_seek(self, absent: int) -> bool:
        return random.random() * len(self._directory.membership.live) < _SEEKERS * absent

    def _join_is_due(self, seed: Address, lonely: bool) -> bool:
        if self._seeds[seed] is None or lonely:
            return True
        if not self._is_met(seed):
            return self._is_our_turn_to_seek(1)
        # Peers that start together on one name can form islands. One try a round does for a whole one.
        return _once_in(max(_REJOIN_EVERY, len(self._directory.membership.live)))

    def _is_met(self, seed: Address) -> bool:
        member = self._directory.membership.members.get(self._seeds[seed] or "")
        return member is not None and member.dialable

    async def _join(self, seed: Address) -> None:
        was_met = self._is_met(seed)
        try:
            peer = self._seeds[seed] = await self._sync_at(seed)
        except PeerdError as error:
            if not was_met and self._errors.get(seed) != str(error):
                self._errors[seed] = str(error)
                log.warning("cannot join; will keep trying", address=str(seed), cause=str(error))
            return
        self._errors.pop(seed, None)
        if not was_met:
            log.info(
                "joined", through=str(seed), peer=short(peer), peers=len(self._directory.membership.live)
            )

    async def _sync_at(self, seed: Address) -> str:
        """A name may stand for many peers, or for one that listens on only one of its addresses."""
        try:
            found = await asyncio.get_running_loop().getaddrinfo(*seed, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise PeerdError(f"{cause_of(error)}; check --join") from error
        hosts = list({str(entry[4][0]) for entry in found})
        errors = []
        for host in random.sample(hosts, min(len(hosts), _ADDRESSES_TRIED)):
            self._directory.note_user_host(host)
            try:
                contact = Contact(None, Address(host, seed.port), from_user=True)
                return await self._gossip.sync(contact, _PATIENCE * self._directory.timers.request)
            except PeerdError as error:
                errors.append(str(error))
        raise PeerdError("; ".join(sorted(errors)))


def _once_in(rounds: int) -> bool:
    return random.randrange(rounds) == 0
