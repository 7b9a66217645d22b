"""Makes invitations, and redeems them for newcomers.

Nothing is stored for an invitation. Our signature on its pass shows that we made it, and a grant on the roll
shows that it was used.
"""

import secrets
import time
from collections import Counter

from peerd.base import limits
from peerd.base.address import Address, without_macs
from peerd.base.errors import InvalidInput, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.network.announcer import Announcer
from peerd.network.directory import Directory
from peerd.network.invited.link import Link, check_expiry, contact_at
from peerd.network.invited.powers import Powers
from peerd.network.invited.roll_sync import RollKeeper
from peerd.network.invited.seating import Seat
from peerd.network.reach.reachability import Reach
from peerd.protocol.invitations import (
    ID_BYTES,
    REDEEM,
    Grant,
    Pass,
    Redemption,
    RollEntries,
    digest_of,
)
from peerd.transport.listener import Caller
from peerd.transport.server import Server


class Inviter:
    def __init__(self, keeper: RollKeeper, directory: Directory, announcer: Announcer, reach: Reach) -> None:
        self.roll = keeper.roll
        self._keeper = keeper
        self._directory = directory
        self._identity = directory.identity
        self._powers = Powers(keeper.roll, directory.identity)
        self._announcer = announcer
        self._reach = reach

    def start(self, server: Server) -> None:
        server.answer(REDEEM, self._on_redeem)

    async def invite(self, seconds: float) -> Link:
        await self._reach.find_out()
        seat, charter, token = self._powers.own_seat(), self._keeper.charter, secrets.token_bytes(ID_BYTES)
        self._check_room(seat)
        guest = Pass.signed(self._identity, digest_of(token + seat.id), round(time.time() + seconds))
        relays = [
            contact_at(relay, dict.fromkeys(self._addresses_of(relay)))
            for relay in self._reach.reservations.held
        ]
        own = self._announcer.addresses or [Address("127.0.0.1", self._announcer.port)]
        inviter = contact_at(self._identity.id, own)._replace(relays=tuple(relays))
        return Link(charter.network, charter.founder, inviter, guest, token)

    async def _on_redeem(self, caller: Caller, request: Redemption) -> RollEntries:
        seat, roll, link = self._powers.own_seat(), self.roll, request.guest.link
        try:
            # guard: a link's signature
            request.guest.verify(self._identity.id, self._identity)
        except InvalidInput:
            raise Refused("this invitation was not made by the peer that it names") from None
        # guard: a link's token
        if digest_of(request.token + seat.id) != link:
            raise Refused("this invitation is not valid; ask for a new one")
        # guard: an expelled key redeems nothing
        if roll.has_expelled(caller.peer):
            raise Refused("this key has been expelled from the network; join with a new --home")
        if caller.peer not in roll.members:  # a member is only retrying after our answer was lost
            # guard: a link works once
            if any(each.link == link and each.under == seat.id for each in roll.grants):
                raise Refused("this invitation has been used; each admits one peer, so ask for a new one")
            # guard: a link expires
            check_expiry(request.guest, time.time())
            self._check_room(seat)
            grant = Grant.signed(self._identity, caller.peer, seat.id, link, request.consent)
            self._keeper.learn(RollEntries.of([grant]))
            log.info("an invitation was redeemed", peer=short(caller.peer))
        await self._keeper.save()
        return RollEntries.of(roll.chain_of(caller.peer))

    def _check_room(self, seat: Seat) -> None:
        if len(seat.chain) > limits.CHAIN:
            raise Refused(f"a chain has at most {limits.CHAIN} invitations; ask a member nearer the founder")
        if len(grants := self.roll.grants) >= limits.GRANTS:
            ((busiest, count),) = Counter(each.inviter for each in grants).most_common(1)
            raise Refused(
                f"this network has its most members, {limits.GRANTS:,}. {short(busiest)} invited {count:,} "
                "of them, and expelling a member frees the places of its invitees"
            )

    def _addresses_of(self, relay: str) -> list[Address]:
        """The address at which we reached the relay, and those it publishes, which may last longer."""
        known = self._directory.contact(relay, direct=True).addresses
        return without_macs(filter(None, (self._directory.client.reached_at.get(relay), *known)))
