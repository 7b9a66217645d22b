"""Makes invitations, redeems them for newcomers, and expels members.

Nothing is stored for an invitation. Our signature on its pass shows that we made it, and a grant on the roll
shows that it was used.
"""

import secrets
import time
from collections.abc import Collection
from typing import NamedTuple

from peerd.base import limits
from peerd.base.address import Address, without_macs
from peerd.base.errors import InvalidInput, OwnFault, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.invited.link import Link, check_expiry, contact_at
from peerd.network.invited.roll import Seat, entries_of
from peerd.network.invited.roll_sync import RollKeeper
from peerd.network.reach.reachability import Reach
from peerd.protocol.invitations import (
    ID_BYTES,
    REDEEM,
    Expulsion,
    Grant,
    Pass,
    Redemption,
    RollEntries,
    digest_of,
)
from peerd.transport.listener import Caller
from peerd.transport.server import Server


class Expelled(NamedTuple):
    gone: list[str]
    kept: list[str]


class Inviter:
    def __init__(self, keeper: RollKeeper, directory: Directory, announcer: Announcer, reach: Reach) -> None:
        self.roll = keeper.roll
        self._keeper = keeper
        self._directory = directory
        self._identity = directory.identity
        self._announcer = announcer
        self._reach = reach

    def start(self, server: Server) -> None:
        server.answer(REDEEM, self._on_redeem)

    async def invite(self, seconds: float) -> Link:
        await self._reach.find_out()
        seat, charter, token = self._own_seat(), self._keeper.charter, secrets.token_bytes(ID_BYTES)
        self._check_room(seat)
        guest = Pass.signed(self._identity, digest_of(token + seat.id), round(time.time() + seconds))
        relays = [
            contact_at(relay, dict.fromkeys(self._addresses_of(relay)))
            for relay in self._reach.reservations.held
        ]
        own = self._announcer.addresses or [Address("127.0.0.1", self._announcer.port)]
        inviter = contact_at(self._identity.id, own)._replace(relays=tuple(relays))
        return Link(charter.network, charter.founder, inviter, guest, token)

    async def expel(self, peer: str, keep: Collection[str]) -> Expelled:
        me, roll = self._own_seat().member, self.roll
        if peer not in roll.expellable_by(me):
            raise Refused(f"you can expel only those whom you invited, and theirs; {short(peer)} is not one")
        if strays := [each for each in keep if roll.inviters.get(each) != peer]:
            raise InvalidInput(
                f"{short(strays[0])} was not invited by {short(peer)} itself, so cannot be kept"
            )
        if len(keep) > limits.KEPT_GRANTS:
            raise InvalidInput(f"an expulsion keeps at most {limits.KEPT_GRANTS} invitees")
        # The expulsions that the expelled member signed become void now, so we sign them again ourselves.
        its_own = [each.expulsion for each in roll.seats if each.expulsion and each.expulsion.author == peer]
        ours = [(peer, tuple(sorted(keep))), *((each.member, each.keep) for each in its_own)]
        before = set(roll.members)
        self._keeper.learn(entries_of(Expulsion.signed(self._identity, *each) for each in ours))
        log.info("expelled", peer=short(peer))
        try:
            await self._keeper.save()
        except OwnFault as error:
            raise OwnFault(
                f"{short(peer)} is expelled, and the members are being told, but it is not stored here yet: "
                f"{error}. Keep this peer running, and it goes on trying"
            ) from error
        return Expelled(sorted(before - roll.members.keys()), sorted(keep))

    async def _on_redeem(self, caller: Caller, request: Redemption) -> RollEntries:
        seat, roll, link = self._own_seat(), self.roll, request.guest.link
        try:
            # guard: a link's signature
            request.guest.verify(self._identity.id, self._identity)
        except InvalidInput:
            raise Refused("this invitation was not made by the peer that it names") from None
        # guard: a link's token
        if digest_of(request.token + seat.id) != link:
            raise Refused("this invitation is not valid; ask for a new one")
        # guard: an expelled key redeems nothing
        if roll.expulsions_of([caller.peer]).expulsions:
            raise Refused("this key has been expelled from the network; join with a new --home")
        if caller.peer not in roll.members:  # a member is only retrying after our answer was lost
            # guard: a link works once
            if any(each.grant and each.grant.link == link and each.above is seat for each in roll.seats):
                raise Refused("this invitation has been used; each admits one peer, so ask for a new one")
            # guard: a link expires
            check_expiry(request.guest, time.time())
            self._check_room(seat)
            grant = Grant.signed(self._identity, caller.peer, seat.id, link, request.consent)
            self._keeper.learn(entries_of([grant]))
            log.info("an invitation was redeemed", peer=short(caller.peer))
        await self._keeper.save()
        return roll.chain_of(caller.peer)

    def _own_seat(self) -> Seat:
        if (seat := self.roll.members.get(self._identity.id)) is None:
            raise Refused(f"{short(self._identity.id)} is no longer a member of the network")
        return seat

    def _check_room(self, seat: Seat) -> None:
        if len(seat.chain) > limits.CHAIN:
            raise Refused(f"a chain has at most {limits.CHAIN} invitations; ask a member nearer the founder")
        if len(self.roll.seats) > limits.GRANTS:
            raise Refused(f"this network has its most members, {limits.GRANTS:,}")

    def _addresses_of(self, relay: str) -> list[Address]:
        """The address at which we reached the relay, and those it publishes, which may last longer."""
        known = self._directory.contact(relay, direct=True).addresses
        return without_macs(filter(None, (self._directory.client.reached_at.get(relay), *known)))
