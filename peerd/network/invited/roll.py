"""The roll: who is a member, and in what role. It uses no I/O and no clock, so dates count for nothing.

 1. Grants form a tree under the founder. Each names the grant that its inviter holds.
 2. An expulsion counts if its author is the founder, an admin, or above the key and not expelled.
    Of several, the founder's counts, then an admin's, then that from highest up. On a tie, the strictest.
 3. It voids the key's grants, whenever they were signed, except those that it keeps.
 4. Only the founder appoints an admin, removes one, or hands over.
 5. A removal or a hand-over ends an office, and lists what the founder had seen. Only that still counts.
 6. Of two hand-overs of one office, that with the lower id counts.
 7. No expulsion counts against the founder or an admin.
 8. An admin keeps its seat when a member above it is expelled, even if it is removed afterwards.
 9. A former founder stands under the present one. So do the invitees that its hand-over lists.
10. A former founder can always sign a hand-over with a lower id. So a second one is taken only from a
    *witness* of the first: a member that is not its author, and does not stand below its author.
    A peer that is not a witness of both takes the witness's word.

`offices.py` and `seating.py` apply rules 1 to 9, which give the same roll for the same entries.

What is void is not passed on, so an expulsion frees the room that a flood of grants took. An entry that has
*lapsed* is kept aside, since it counts again if the expulsion that voided it is voided in turn.
"""

from collections.abc import Collection, Iterable, Mapping
from copy import copy

from peerd.base import limits
from peerd.network.invited.offices import Offices
from peerd.network.invited.seating import Seat, Seating, grants_above
from peerd.protocol.invitations import Entry, Grant, HandOver, RollEntries, ids_in
from peerd.protocol.signer import Signer


class Roll:
    def __init__(self, first_founder: str, me: Signer, lapsed: Iterable[Entry] = ()) -> None:
        self.entries: dict[bytes, Entry] = {}  # those that count, each after those that it rests on
        self.lapsed = {each.id: each for each in lapsed}  # those that once counted, the latest last
        self._first_founder = first_founder
        self._me = me
        self._work_out([])

    def merge(self, told: RollEntries, teller: str | None = None) -> bool:
        """Add entries, and return whether the roll has changed. A forged entry raises, and changes nothing.

        `teller` is the peer that sent them, or None for our own.
        """
        before = self.entries
        news = {each.id: each for each in told.all() if each.id not in before and each.id not in self.lapsed}
        if not news:
            return False
        entries = self.lapsed | before | news
        for rival in RollEntries.of(news.values()).hand_overs:
            held = self.offices.hand_overs.get(rival.office)
            if teller and held and held.author == rival.author:
                # guard: a second hand-over needs a witness
                if not self._is_witness(teller, held):
                    entries.pop(rival.id, None)
                elif not self._witnesses_both(held, rival, entries):
                    entries.pop(held.id, None)
        self._work_out(entries.values())
        return self.entries.keys() != before.keys()

    @property
    def founder(self) -> str:
        return self.offices.founder.member

    @property
    def grants(self) -> list[Grant]:
        return [each for each in self.entries.values() if isinstance(each, Grant)]

    def has_expelled(self, peer: str) -> bool:
        """Whether an expulsion names the key itself, so that no new grant is to let it in."""
        return any(each.expulsion and each.member == peer for each in self.seats)

    def chain_of(self, member: str) -> list[Entry]:
        """The entries that prove that a peer is a member, or show that it was one."""
        seat = self.members.get(member) or next((each for each in self.seats if each.member == member), None)
        if seat is None:
            return []
        grants: list[Entry] = list(grants_above(seat.id, self.entries))
        keys = {each.member for each in seat.chain}
        whole = [*grants, *self.expulsions_of(keys), *self.offices.concerning(keys)]
        # A stranger may send only a little. The grants alone convince a peer that has heard of nothing else.
        return whole if len(RollEntries.of(whole).encode()) <= limits.GUEST_BYTES // 2 else grants

    def expulsions_of(self, keys: Collection[str]) -> list[Entry]:
        """With the statements on which they rest."""
        found = [each.expulsion for each in self.seats if each.expulsion and each.member in keys]
        concerned = {key for each in found for key in (each.author, each.member)}
        return [*found, *self.offices.concerning(concerned)] if found else []

    def _is_witness(self, peer: str, hand_over: HandOver) -> bool:
        if peer == hand_over.author or (seat := self.members.get(peer)) is None:
            return False
        theirs = {each.id for each in grants_above(seat.id, self.entries) if each.inviter == hand_over.author}
        return theirs <= ids_in(hand_over.seen)

    def _witnesses_both(self, held: HandOver, rival: HandOver, entries: Mapping[bytes, Entry]) -> bool:
        """Whether those who hold the rival would take our word. It may have led to our expulsion."""
        theirs, me = copy(self), self._me.id
        theirs._work_out(each for each in entries.values() if each.id != held.id)
        return self._is_witness(me, held) and theirs._is_witness(me, rival)

    def _work_out(self, candidates: Iterable[Entry]) -> None:
        room = limits.GRANTS - len(self.grants)

        def has_room(grant: Grant) -> bool:
            """Only new grants compete for room, so a flood of them evicts no member."""
            nonlocal room
            if grant.id in self.entries:
                return True
            # guard: a flood of grants
            room -= 1
            return room >= 0

        in_order = RollEntries.of(sorted(candidates, key=lambda each: each.id))
        offices = Offices(self._first_founder, in_order)
        seating = Seating(offices, in_order, has_room)
        entries = {each.id: each for each in (*offices.statements, *seating.entries)}
        for key in entries.keys() - self.entries.keys():
            # guard: the signatures in the roll
            entries[key].verify(self._me)
        # A hand-over that has lost must come from a witness again.
        known = (each for each in (self.lapsed | self.entries).values() if not isinstance(each, HandOver))
        lapsed = [each for each in known if each.id not in entries][-limits.LAPSED :]
        self.offices, self.entries, self.lapsed = offices, entries, {each.id: each for each in lapsed}
        self._index(seating.seats)

    def _index(self, seats: list[Seat]) -> None:
        self.seats = seats
        self.members = {seat.member: seat for seat in reversed(seats) if not seat.expulsion}
        # A member whose inviter has been expelled is answered for by the nearest member above.
        self.inviters = {
            peer: next(each.member for each in reversed(seat.above.chain) if not each.expulsion)
            for peer, seat in self.members.items()
            if seat.above
        }
        self.fingerprint = 0
        for key in self.entries:
            self.fingerprint ^= int.from_bytes(key[:6])
