"""The roll: who is a member. It uses no I/O and no clock, so the same entries give the same roll.

- Grants form a tree under the founder. Each names the grant that its inviter holds.
- An expulsion counts if its author stands above the expelled key in that tree, and is not expelled itself.
- It voids the key's grants, whenever they were signed, except those that it keeps.
- What is void is not stored, so an expulsion also frees the room that a flood of grants took.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from peerd.base import limits
from peerd.base.weak_keys import is_weak
from peerd.protocol.invitations import FOUNDERS_SEAT, Expulsion, Grant, RollEntries
from peerd.transport.identity import Identity

Entry = Grant | Expulsion


@dataclass(slots=True, eq=False)
class Seat:
    member: str
    grant: Grant | None = None
    above: "Seat | None" = None
    expulsion: Expulsion | None = None

    @property
    def id(self) -> bytes:
        return self.grant.id if self.grant else FOUNDERS_SEAT

    @property
    def chain(self) -> list["Seat"]:
        """The seats from the founder's down to this one."""
        return [*self.above.chain, self] if self.above else [self]

    @property
    def entries(self) -> list[Entry]:
        return [each for each in (self.grant, self.expulsion) if each]


class Roll:
    def __init__(self, founder: str, verifier: Identity) -> None:
        self.founder = founder
        self._verifier = verifier
        self._adopt([Seat(founder)])

    def merge(self, told: RollEntries) -> bool:
        """Add entries, and return whether the roll has changed.

        A forged entry raises, and changes nothing.
        """
        news = {each.id: each for each in _all_of(told) if each.id not in self.entries}
        if not news:
            return False
        before = self.entries.keys()
        self._adopt(list(self._seats_from([*self.entries.values(), *news.values()])))
        return self.entries.keys() != before

    def chain_of(self, member: str) -> RollEntries:
        """The entries from the founder down to a peer, which prove that it is a member or was one."""
        seat = self.members.get(member) or next((each for each in self.seats if each.member == member), None)
        return entries_of(entry for each in (seat.chain if seat else ()) for entry in each.entries)

    def expulsions_of(self, keys: Collection[str]) -> RollEntries:
        return entries_of(each.expulsion for each in self.seats if each.expulsion and each.member in keys)

    def expellable_by(self, author: str) -> set[str]:
        seats = self.seats if author in self.members else ()
        return {each.member for each in seats if any(above.member == author for above in each.chain[:-1])}

    def _adopt(self, seats: list[Seat]) -> None:
        self.seats = seats  # inviters before their invitees
        self.entries = {entry.id: entry for seat in seats for entry in seat.entries}
        self.members = {seat.member: seat for seat in reversed(seats) if not seat.expulsion}
        self.inviters = {peer: seat.above.member for peer, seat in self.members.items() if seat.above}
        self.fingerprint = 0
        for key in self.entries:
            self.fingerprint ^= int.from_bytes(key[:6])

    def _seats_from(self, entries: list[Entry]) -> Iterator[Seat]:
        under: dict[bytes, list[Grant]] = defaultdict(list)
        against: dict[str, list[Expulsion]] = defaultdict(list)
        for entry in sorted(entries, key=lambda each: each.id):
            if isinstance(entry, Grant):
                under[entry.under].append(entry)
            else:
                against[entry.member].append(entry)
        # Only new grants compete for room, so a flood of them evicts no member.
        room = limits.GRANTS - (len(self.seats) - 1)
        waiting = deque([Seat(self.founder)])
        while waiting:
            yield (seat := waiting.popleft())
            chain = seat.chain
            for grant in under[seat.id]:
                is_new = grant.id not in self.entries
                # guard: a flood of grants
                if is_new and room <= 0:
                    continue
                if _may_grant(chain, grant):
                    room -= is_new
                    invited = Seat(grant.member, grant, seat, _strongest(against[grant.member], chain))
                    for entry in invited.entries:
                        if entry.id not in self.entries:
                            # guard: the signatures in the roll
                            entry.verify(self._verifier)
                    waiting.append(invited)


def entries_of(entries: Iterable[Entry]) -> RollEntries:
    listed = list(entries)
    return RollEntries.model_construct(
        grants=[each for each in listed if isinstance(each, Grant)],
        expulsions=[each for each in listed if isinstance(each, Expulsion)],
    )


def _all_of(entries: RollEntries) -> list[Entry]:
    return [*entries.grants, *entries.expulsions]


def _may_grant(chain: list[Seat], grant: Grant) -> bool:
    seat = chain[-1]
    return (
        # guard: a grant under one's own seat
        grant.inviter == seat.member
        # guard: an expulsion voids grants
        and (seat.expulsion is None or grant.member in seat.expulsion.keep)
        and len(chain) <= limits.CHAIN
        # guard: a weak key on the roll
        and not is_weak(grant.member)
        and all(each.member != grant.member for each in chain)
    )


def _strongest(expulsions: list[Expulsion], above: list[Seat]) -> Expulsion | None:
    """The expulsion that counts: its author is nearest the founder and, on a tie, it keeps the fewest."""
    ranks = {
        seat.member: rank
        for rank, seat in enumerate(above)
        # guard: an expelled key expels no one
        if not seat.expulsion
    }
    valid = (each for each in expulsions if each.author in ranks)
    return min(valid, key=lambda each: (ranks[each.author], len(each.keep)), default=None)
