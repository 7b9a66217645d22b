"""What a member's role allows it to do, and the entries by which it does so. No I/O."""

import secrets
from collections.abc import Collection
from typing import Literal

from peerd.base import limits
from peerd.base.errors import Conflict, InvalidInput, Refused
from peerd.base.ids import short
from peerd.network.invited.roll import Roll
from peerd.network.invited.seating import AnyExpulsion, Seat
from peerd.protocol.invitations import (
    ID_BYTES,
    AdminExpulsion,
    Appointment,
    Entry,
    Expulsion,
    Grant,
    HandOver,
    Removal,
    RollEntries,
)
from peerd.protocol.signer import Signer

Action = Literal["expel", "add-admin", "remove-admin", "hand-over"]


class Powers:
    def __init__(self, roll: Roll, me: Signer) -> None:
        self._roll = roll
        self._me = me

    def own_seat(self) -> Seat:
        if (seat := self._roll.members.get(self._me.id)) is None:
            raise Refused(f"{short(self._me.id)} is no longer a member of the network")
        return seat

    def actions(self) -> dict[str, list[Action]]:
        """What we may do, for each member to whom we may do anything."""
        roll, me = self._roll, self._me.id
        if me == roll.founder:
            return {
                peer: ["expel", "remove-admin" if peer in roll.offices.admins else "add-admin", "hand-over"]
                for peer in roll.members.keys() - {me}
            }
        return {
            seat.member: ["expel"]
            for seat in roll.seats
            if me in roll.members and seat.member in roll.members and not roll.offices.protects(seat.member)
            if me in roll.offices.admins or seat.is_below(me)
        }

    def expel(self, peer: str, keep: Collection[str]) -> list[Entry]:
        self._check_may_expel(peer)
        if strays := set(keep) - self.invitees_of(peer):
            raise InvalidInput(
                f"{short(min(strays))} does not stand right under {short(peer)}, so cannot be kept"
            )
        if len(keep) > limits.KEPT_GRANTS:
            raise InvalidInput(f"an expulsion keeps at most {limits.KEPT_GRANTS} invitees")
        # The expulsions that were signed by those who go become void now, so we sign them again ourselves.
        again = [self._expulsion(each.member, each.keep) for each in self._expulsions_below(peer)]
        return [*self._removals(peer), self._expulsion(peer, tuple(sorted(keep))), *again]

    def invitees_of(self, peer: str) -> set[str]:
        return {key for key, seat in self._roll.members.items() if seat.above and seat.above.member == peer}

    def add_admin(self, peer: str) -> list[Entry]:
        roll, office = self._roll, self._founders_office("add an admin")
        self._check_is_another(peer)
        if peer in roll.offices.admins:
            return []
        if len(roll.offices.appointments) >= limits.APPOINTMENTS:
            raise Refused(f"this network has had its most admins, {limits.APPOINTMENTS}")
        seat, nonce = roll.members[peer].id, secrets.token_bytes(ID_BYTES)
        return [Appointment.signed(self._me, office, peer, seat=seat, nonce=nonce)]

    def remove_admin(self, peer: str) -> list[Entry]:
        self._founders_office("remove an admin")
        self._check_is_another(peer)
        if peer not in self._roll.offices.admins:
            raise Conflict(f"{short(peer)} is not an admin; `peerd admin list` shows who is")
        return self._removals(peer)

    def hand_over(self, peer: str) -> list[Entry]:
        roll, me, office = self._roll, self._me, self._founders_office("hand over")
        self._check_is_another(peer)
        if len(roll.offices.hand_overs) >= limits.HAND_OVERS:
            raise Refused(f"this network has had its most hand-overs, {limits.HAND_OVERS}")
        resignation = self._removals(me.id)  # we may have been an admin before we became the founder
        ours = [each for each in roll.entries.values() if _author_of(each) == me.id]
        # Those above the new founder lose their say over its invitees, but what they have decided stays.
        decided = self._expulsions_below(peer)
        seen = b"".join(sorted({each.id for each in (*resignation, *ours, *decided)}))
        return [*resignation, HandOver.signed(me, office, peer, seat=roll.members[peer].id, seen=seen)]

    def _check_may_expel(self, peer: str) -> None:
        roll, me = self._roll, self.own_seat().member
        if peer in self.actions():
            return
        if peer == me:
            raise Refused("you cannot expel yourself; to leave the network, stop this peer")
        if me not in roll.offices.admins and not roll.members[peer].is_below(me):
            raise Refused(
                f"you can expel only those whom you invited, and theirs; {short(peer)} is not one. "
                "`peerd admin list` shows who can expel others"
            )
        if peer == roll.founder:
            raise Refused(f"{short(peer)} is the founder, whom no one can expel")
        raise Refused(f"{short(peer)} is an admin, whom only the founder can expel")

    def _check_is_another(self, peer: str) -> None:
        if peer == self._me.id:
            raise InvalidInput("you are the founder; name another member")

    def _founders_office(self, action: str) -> bytes:
        if self._me.id != self._roll.founder:
            raise Refused(f"only the founder, {short(self._roll.founder)}, can {action}")
        return self._roll.offices.founders_office

    def _expulsion(self, peer: str, keep: tuple[str, ...]) -> Entry:
        appointments = self._roll.offices.appointments_of(self._me.id)
        if appointments and self._me.id != self._roll.founder:
            return AdminExpulsion.signed(self._me, appointments[0].id, peer, keep=keep)
        return Expulsion.signed(self._me, peer, keep)

    def _expulsions_below(self, peer: str) -> list[AnyExpulsion]:
        """The expulsions that keep out keys which stood below the peer."""
        return [
            seat.expulsion
            for seat in self._roll.seats
            if seat.expulsion and seat.is_below(peer) and seat.member not in self._roll.members
        ]

    def _removals(self, admin: str) -> list[Entry]:
        roll, removals = self._roll, list[Entry]()
        expulsions = RollEntries.of(roll.entries.values()).admin_expulsions
        for each in roll.offices.appointments_of(admin):
            seen = b"".join(expulsion.id for expulsion in expulsions if expulsion.office == each.id)
            spared = any(seat.is_spared for seat in roll.seats if seat.id == each.seat)
            details = {"appointment": each.id, "spared": spared, "seen": seen}
            removals.append(Removal.signed(self._me, roll.offices.founders_office, admin, **details))
        return removals


def _author_of(entry: Entry) -> str:
    return entry.inviter if isinstance(entry, Grant) else entry.author
