"""Getting into the network, and back into it: at the start, after a restart, and across a partition."""

import asyncio
import random
import ssl
from collections.abc import Sequence

from peerd.base.address import Address
from peerd.base.errors import Conflict, PeerdError
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.tasks import Tasks, jittered
from peerd.network.access import Access
from peerd.network.directory import MEMBERS, Directory
from peerd.network.duplicate_key import TWIN, SameKey
from peerd.network.gossip import Gossip
from peerd.transport.dialer import Contact
from peerd.transport.errors import Rejected, WrongPeer, cause_of
from peerd.transport.sockets import hosts_of

_TRIES_WHEN_LONELY = 8
_ADDRESSES_TRIED = 3
# A join gets this many time-outs, since it moves every record and a retry would make a busy peer start again.
_PATIENCE = 4
_STRANGER_EVERY = 4, 50  # rounds between syncs with a random peer: after a change of members, and at rest
_REJOIN_EVERY = 20  # the least average number of rounds between joins at an address that has answered
# About how many peers dial one absent peer in a round. More could overload a peer that is only slow.
_SEEKERS = 8

_REMEDIES = {
    "open": "give its members' --network, and their secret in PEERD_NETWORK_SECRET; or ask for a link",
    "secret": "check that PEERD_NETWORK_SECRET and --network are exactly those of its members",
    "invitation": "leave --join out, or name a member of this network",
}


class Joiner:
    def __init__(
        self, directory: Directory, gossip: Gossip, access: Access, seeds: Sequence[Address], tasks: Tasks
    ) -> None:
        self.tried = asyncio.Event()
        self._directory = directory
        self._tasks = tasks
        self._gossip = gossip
        self._access = access
        # Each --join address, and the peer found there.
        self._seeds: dict[Address, str | None] = dict.fromkeys(seeds)
        self._problems: dict[Address, Problem] = {}
        self._lonely_rounds = self._calm_rounds = 0

    def start(self) -> None:
        self._directory.watch(MEMBERS, self._on_members)
        self._tasks.repeat(self._round)

    def problems(self) -> list[Problem]:
        unmet = [problem for seed, problem in self._problems.items() if not self._is_met(seed)]
        return [*unmet, *self._directory.outdated()]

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
        entrances = [self._access.entrance] if self._access.entrance and lonely else []
        await asyncio.gather(*map(self._join, due), *map(self._enter_by, entrances))
        self.tried.set()
        self._lonely_rounds = self._lonely_rounds + 1 if lonely else 0
        self._calm_rounds += 1
        wait = directory.every(directory.timers.reconnect)
        if lonely and (due or absent or entrances):
            wait = min(wait, 0.25 * self._lonely_rounds)
        await asyncio.sleep(jittered(wait))

    def _stranger_is_due(self) -> bool:
        """Whether to sync with a random peer, to learn if it can dial us.

        This gets rarer while nothing changes.
        """
        soonest, latest = _STRANGER_EVERY
        return _once_in(min(soonest + self._calm_rounds, latest))

    def _is_our_turn_to_seek(self, absent: int) -> bool:
        return random.random() * len(self._directory.membership.live) < _SEEKERS * absent

    def _join_is_due(self, seed: Address, lonely: bool) -> bool:
        if self._seeds[seed] is None or lonely:
            return True
        if not self._is_met(seed):
            return self._is_our_turn_to_seek(1)
        # Peers that join by one host name at the same time can form separate islands. About one further join
        # a round in each island merges them.
        return _once_in(max(_REJOIN_EVERY, len(self._directory.membership.live)))

    def _is_met(self, seed: Address) -> bool:
        member = self._directory.membership.members.get(self._seeds[seed] or "")
        return member is not None and member.dialable

    async def _join(self, seed: Address) -> None:
        was_met = self._is_met(seed)
        try:
            peer = self._seeds[seed] = await self._sync_at(seed)
        except PeerdError as error:
            if not was_met and self._problems.get(seed) != (problem := self._problem_of(seed, error)):
                self._problems[seed] = problem
                log.warning("cannot join; will keep trying", address=str(seed), cause=str(error))
            return
        self._problems.pop(seed, None)
        if not was_met:
            log.info(
                "joined", through=str(seed), peer=short(peer), peers=len(self._directory.membership.live)
            )

    async def _enter_by(self, entrance: Contact) -> None:
        for contact in (entrance, *entrance.relays):
            for address in contact.addresses:
                self._directory.note_user_host(address.host)
        await asyncio.gather(*map(self._gossip.meet, (entrance, *entrance.relays)))

    def _problem_of(self, seed: Address, error: PeerdError) -> Problem:
        """Describe a failed join.

        The other peer's text is shown only for a conflict, which the user must resolve.
        """
        if isinstance(error, Rejected) and error.code == SameKey.code:
            return TWIN._replace(detail=f"cannot join {seed}: {TWIN.detail}")
        if isinstance(error, Rejected):
            cause = str(error) if error.code == Conflict.code else "it turns this peer away"
            return Problem("join-refused", f"cannot join {seed}: {cause}", "see the log, and ask its owner")
        if _has_answered(error):
            cause = "it has another secret or network name, is joined by invitation, or is no peer"
            return Problem("wrong-network", f"cannot join {seed}: {cause}", _REMEDIES[self._access.kind])
        cause = str(error).removeprefix(f"{seed}: ")
        remedy = "check --join, that the peer there is running, and that its router forwards that port"
        return Problem("join-unanswered", f"{seed}, given as --join, does not answer: {cause}", remedy)

    async def _sync_at(self, seed: Address) -> str:
        """Sync with a peer at a --join address.

        Several IP addresses are tried, since a name may stand for many peers, or for a peer that listens on
        only one of its addresses.
        """
        try:
            hosts = list(set(await hosts_of(seed)))
        except (OSError, UnicodeError) as error:
            raise PeerdError(f"{cause_of(error)}; check --join") from error
        errors = []
        for host in random.sample(hosts, min(len(hosts), _ADDRESSES_TRIED)):
            self._directory.note_user_host(host)
            try:
                contact = Contact(None, Address(host, seed.port), from_user=True)
                return await self._gossip.sync(contact, _PATIENCE * self._directory.timers.request)
            except PeerdError as error:
                errors.append(error)
        raise min(errors, key=lambda error: (not _has_answered(error), str(error)))


def _has_answered(error: PeerdError) -> bool:
    return isinstance(error, (Rejected, WrongPeer)) or isinstance(error.__cause__, ssl.SSLError)


def _once_in(rounds: int) -> bool:
    return random.randrange(rounds) == 0
