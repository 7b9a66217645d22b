"""Expelling, and changing roles: the entries are signed, stored, and brought to other members at once."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from peerd.base.errors import OwnFault, PeerdError, Refused
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.problems import Problem
from peerd.base.text import some
from peerd.network.directory import Directory
from peerd.network.invited.powers import Action, Powers
from peerd.network.invited.roll_sync import RollKeeper
from peerd.protocol.invitations import Entry, RollEntries

_TOLD_AT_ONCE = 8
_TELLING_SECONDS = 3.0


class Outcome(NamedTuple):
    gone: list[str]  # those who are no longer members
    delivered: bool  # whether another member holds the entries, so that they spread without us


class Administration:
    def __init__(self, keeper: RollKeeper, directory: Directory) -> None:
        self.roll = keeper.roll
        self.powers = Powers(keeper.roll, directory.identity)
        self._keeper = keeper
        self._directory = directory

    def problems(self) -> list[Problem]:
        """A member that ignores admins and hand-overs serves those whom they expel, online to us or not."""
        if not self.roll.offices.statements:
            return []
        known = self._directory.membership.members
        if not (behind := sorted(short(peer) for peer in known if not self._knows_roles(peer))):
            return []
        detail = (
            f"the peerd of {some(behind)} is too old to know of admins and hand-overs, "
            "and goes on serving those whom an admin or a new founder expels"
        )
        return [Problem("must-upgrade", detail, "ask its owner to upgrade peerd, or expel it if it has left")]

    def actions(self) -> dict[str, list[Action]]:
        return {
            peer: [each for each in allowed if each != "hand-over" or self._has_met(peer)]
            for peer, allowed in self.powers.actions().items()
        }

    async def expel(self, peer: str, keep: Collection[str]) -> Outcome:
        return await self._enact(self.powers.expel(peer, keep), peer, "expelled")

    async def add_admin(self, peer: str) -> Outcome:
        return await self._enact(self.powers.add_admin(peer), peer, "an admin")

    async def remove_admin(self, peer: str) -> Outcome:
        return await self._enact(self.powers.remove_admin(peer), peer, "no longer an admin")

    async def hand_over(self, peer: str) -> Outcome:
        entries = self.powers.hand_over(peer)
        # guard: the founder is a peer
        if not self._has_met(peer):
            raise Refused(
                f"{short(peer)} has never been seen online as a peer, and a hand-over is for good. "
                "Wait until `peerd peers` shows it alive; a mediator cannot be the founder"
            )
        return await self._enact(entries, peer, "the founder")

    async def _enact(self, entries: list[Entry], peer: str, result: str) -> Outcome:
        before = set(self.roll.members)
        self._keeper.learn(RollEntries.of(entries))
        gone = sorted(before - self.roll.members.keys())
        log.info(f"a member is {result}", peer=short(peer))
        try:
            await self._keeper.save()
        except OwnFault as error:
            raise OwnFault(
                f"{short(peer)} is {result}, and the members are being told, but it is not stored here yet: "
                f"{error}. Keep this peer running, and it goes on trying"
            ) from error
        return Outcome(gone, await self._deliver())

    async def _deliver(self) -> bool:
        """Tell some neighbours now, since the user may stop this peer. Returns whether any was told."""
        neighbours = [each.id for each in self._directory.neighbours()]
        heeding = [peer for peer in neighbours if self._knows_roles(peer) or not self.roll.offices.statements]
        return any(await asyncio.gather(*map(self._tell, heeding[:_TOLD_AT_ONCE])))

    async def _tell(self, peer: str) -> bool:
        with suppress(PeerdError, TimeoutError):
            async with asyncio.timeout(_TELLING_SECONDS):
                await self._keeper.reconcile(self._directory.client, self._directory.contact(peer))
            return True
        return False

    def _has_met(self, peer: str) -> bool:
        return peer in self._directory.membership.members

    def _knows_roles(self, peer: str) -> bool:
        return self._directory.presence_of(peer).knows_roles
