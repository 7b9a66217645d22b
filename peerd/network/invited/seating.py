"""Who is a member, and who stands above whom: rules 1 to 3 and 7 to 9 of `roll.py`."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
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


class Seating:
    def __init__(self, offices: Offices, entries: RollEntries, has_room: Callable[[Grant], bool]) -> None:
        """`entries` are in the order of their ids, which settles every tie."""
        self.seats: list[Seat] = []  # inviters before their invitees
        self.entries: list[Entry] = []  # the grants and expulsions that count, in the same order
        self._offices = offices
        self._against: dict[str, list[AnyExpulsion]] = defaultdict(list)
        expulsions: list[AnyExpulsion] = [
            *entries.expulsions,
            *filter(offices.backs, entries.admin_expulsions),
        ]
        for expulsion in expulsions:
            self._against[expulsion.member].append(expulsion)
        under: dict[bytes, list[Grant]] = defaultdict(list)
        for grant in entries.grants:
            under[grant.under].append(grant)
        founders, spared = dict.fromkeys(offices.founders.values()), offices.spared_seats()
        by_id = {each.id: each for each in entries.grants}
        ways = {grant.id for _, seat in (*founders, *spared) for grant in grants_above(seat, by_id)}

        top = self._add(*offices.founder, None)
        former = [self._add(*each, top) for each in founders if each != offices.founder]
        waiting = deque(_Inviter(each.member, each.id, each) for each in (top, *former))
        while waiting:
            inviter = waiting.popleft()
            for grant in under[inviter.seat_id]:
                above = top if grant.id in offices.handed_over else inviter.place
                is_void = inviter.place.id != inviter.seat_id or not _lets_in(above, grant.member)
                if (is_void and grant.id not in ways) or not (
                    _fits(grant, inviter, above) and has_room(grant)
                ):
                    continue
                self.entries.append(grant)
                if (grant.member, grant.id) in founders:
                    continue  # it has its seat already
                if not is_void or (grant.member, grant.id) in spared:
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


def _lets_in(seat: Seat, invitee: str) -> bool:
    # guard (always): an expulsion voids grants
    if seat.expulsion is None:
        return True
    return invitee in seat.expulsion.keep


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
