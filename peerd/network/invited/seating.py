"""Who is a member, and who stands above whom: rules 1 to 3 and 7 to 9 of `roll.py`."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from peerd.base import limits
from peerd.base.weak_keys import is_weak
from peerd.network.invited.offices import Offices
from peerd.protocol.invitations import AdminExpulsion, Entry, Expulsion, Grant, RollEntries

AnyExpulsion = Expulsion | AdminExpulsion
_FOUNDERS_RANK, _ADMINS_RANK = 0, 1


@dataclass(slots=True, eq=False)
class Seat:
    member: str
    id: bytes  # the id of its grant
    above: "Seat | None" = None
    expulsion: AnyExpulsion | None = None
    is_spared: bool = False  # an expulsion above would have voided it, but for its member's office

    @property
    def chain(self) -> list["Seat"]:
        """The seats from the founder's down to this one."""
        return [*self.above.chain, self] if self.above else [self]

    def is_below(self, member: str) -> bool:
        return any(each.member == member for each in self.chain[:-1])


class _Inviter(NamedTuple):
    member: str
    seat_id: bytes
    # Its own seat. One that has lost its seat, and only leads on to an admin's, has the nearest seat above.
    place: Seat

    def lets_in(self, invitee: str) -> bool:
        if self.place.id != self.seat_id:
            return False
        # guard (always): an expulsion voids grants
        if self.place.expulsion is None:
            return True
        return invitee in self.place.expulsion.keep


class Seating:
    def __init__(self, offices: Offices, entries: RollEntries, has_room: Callable[[Grant], bool]) -> None:
        """`entries` are in the order of their ids, which settles every tie."""
        self.seats: list[Seat] = []  # inviters before their invitees
        self.entries: list[Entry] = []  # the grants and expulsions that count, in the same order
        self._offices = offices
        self._under: dict[bytes, list[Grant]] = defaultdict(list)
        self._against: dict[str, list[AnyExpulsion]] = defaultdict(list)
        for grant in entries.grants:
            self._under[grant.under].append(grant)
        for expulsion in entries.expulsions:
            self._against[expulsion.member].append(expulsion)
        for of_admin in filter(offices.backs, entries.admin_expulsions):
            self._against[of_admin.member].append(of_admin)
        self._founders = dict.fromkeys(offices.founders.values())
        self._spared = offices.spared_seats()
        self._void: set[bytes] = set()
        self._walk(self._proofs_among(entries.grants), has_room)
        useless = self._void - self._proofs_among(self.entries)  # the way broke off before the seat
        self.entries = [each for each in self.entries if each.id not in useless]

    def _proofs_among(self, entries: Iterable[Entry]) -> set[bytes]:
        """The grants that lead to the founders' and the admins' seats. They are kept even if void."""
        by_id = {each.id: each for each in entries}
        ends = (seat_id for _, seat_id in (*self._founders, *self._spared))
        return {grant.id for end in ends for grant in grants_above(end, by_id)}

    def _walk(self, proofs: set[bytes], has_room: Callable[[Grant], bool]) -> None:
        offices, founders = self._offices, self._founders
        top = self._add(*offices.founder, None)
        former = [self._add(*each, top) for each in founders if each != offices.founder]
        waiting = deque(_Inviter(each.member, each.id, each) for each in (top, *former))
        while waiting:
            inviter = waiting.popleft()
            is_founder = (inviter.member, inviter.seat_id) in founders
            for grant in self._under[inviter.seat_id]:
                is_handed_over = is_founder and grant.id in offices.handed_over
                above = top if is_handed_over else inviter.place
                is_void = not (is_handed_over or inviter.lets_in(grant.member))
                if is_void and grant.id not in proofs:
                    continue
                if not (_fits(grant, inviter, above) and has_room(grant)):
                    continue
                self.entries.append(grant)
                if is_void:
                    self._void.add(grant.id)
                if (grant.member, grant.id) in founders:
                    continue  # it has its seat already
                if not is_void or (grant.member, grant.id) in self._spared:
                    above = self._add(grant.member, grant.id, above, is_spared=is_void)
                waiting.append(_Inviter(grant.member, grant.id, above))

    def _add(self, member: str, seat_id: bytes, above: Seat | None, *, is_spared: bool = False) -> Seat:
        expulsion = self._expulsion_of(member, above) if above else None
        self.seats.append(seat := Seat(member, seat_id, above, expulsion, is_spared))
        self.entries += [expulsion] if expulsion else []
        return seat

    def _expulsion_of(self, member: str, above: Seat) -> AnyExpulsion | None:
        # guard: no one expels the founder or an admin
        if self._offices.protects(member):
            return None
        ranked = [
            (rank, len(each.keep), each.id, each)
            for each in self._against[member]
            if (rank := self._rank_of(each, above)) is not None
        ]
        return min(ranked)[-1] if ranked else None

    def _rank_of(self, expulsion: AnyExpulsion, above: Seat) -> int | None:
        """None if its author had no right to it."""
        top, *inviters = above.chain
        if expulsion.id in self._offices.handed_over:
            return _FOUNDERS_RANK
        if isinstance(expulsion, AdminExpulsion):
            return _ADMINS_RANK
        if expulsion.author == top.member:
            return _FOUNDERS_RANK
        ranks = (
            rank
            for rank, seat in enumerate(inviters, _ADMINS_RANK + 1)
            if seat.member == expulsion.author
            # guard: an expelled key expels no one
            if not seat.expulsion
        )
        return next(ranks, None)


def grants_above(seat_id: bytes, entries: Mapping[bytes, Entry]) -> Iterator[Grant]:
    """A seat's grant, its inviter's and so on, whoever stands above whom by now."""
    while isinstance(grant := entries.get(seat_id), Grant):
        yield grant
        seat_id = grant.under


def _fits(grant: Grant, inviter: _Inviter, above: Seat) -> bool:
    chain = above.chain
    return (
        # guard: a grant under one's own seat
        grant.inviter == inviter.member
        and len(chain) <= limits.CHAIN
        # guard: a weak key on the roll
        and not is_weak(grant.member)
        and all(each.member != grant.member for each in chain[1:])
    )
