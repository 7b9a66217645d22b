"""Who is the founder, and who are the admins: rules 4 to 6 of `roll.py`.

An *office* is one key's time as the founder or as an admin. Its id is that of the statement that began it.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from peerd.base import limits
from peerd.protocol.invitations import (
    FIRST_OFFICE,
    FOUNDERS_SEAT,
    AdminExpulsion,
    Appointment,
    HandOver,
    Removal,
    RollEntries,
    Statement,
    ids_in,
)


class Founder(NamedTuple):
    member: str
    seat: bytes


class Offices:
    def __init__(self, first_founder: str, entries: RollEntries) -> None:
        """`entries` are in the order of their ids, which settles every tie."""
        self.founders = {FIRST_OFFICE: Founder(first_founder, FOUNDERS_SEAT)}  # by office, in their order
        self.hand_overs: dict[bytes, HandOver] = {}  # by the office that each has ended
        self.founders_office = FIRST_OFFICE
        self._seen: dict[bytes, frozenset[bytes]] = {}  # for each office that has ended, what still counts
        while len(self.hand_overs) < limits.HAND_OVERS and (last := self._next_of(entries.hand_overs)):
            self.hand_overs[last.office], self._seen[last.office] = last, ids_in(last.seen)
            self.founders[last.id], self.founders_office = Founder(last.member, last.seat), last.id
        self.handed_over = frozenset[bytes]().union(*self._seen.values())

        appointments = list(filter(self._is_founders, entries.appointments))[: limits.APPOINTMENTS]
        self.appointments = {each.id: each for each in appointments}
        self.removals: dict[bytes, Removal] = {}  # by the appointment that each has ended
        for each in filter(self._is_founders, entries.removals):
            if each.appointment in self.appointments and each.appointment not in self.removals:
                self.removals[each.appointment], self._seen[each.appointment] = each, ids_in(each.seen)
        self.admins = {each.member for each in appointments if each.id not in self.removals}

    @property
    def founder(self) -> Founder:
        return self.founders[self.founders_office]

    @property
    def statements(self) -> list[Statement]:
        return [*self.hand_overs.values(), *self.appointments.values(), *self.removals.values()]

    def appointments_of(self, admin: str) -> list[Appointment]:
        """Those that have not ended."""
        return [
            each
            for each in self.appointments.values()
            if each.member == admin and each.id not in self.removals
        ]

    def spared_seats(self) -> set[tuple[str, bytes]]:
        """The admins' seats, and those of former admins that an expulsion had spared."""
        return {
            (each.member, each.seat)
            for each in self.appointments.values()
            if each.id not in self.removals or self.removals[each.id].spared
        }

    def protects(self, member: str) -> bool:
        return member == self.founder.member or member in self.admins

    def backs(self, expulsion: AdminExpulsion) -> bool:
        appointment = self.appointments.get(expulsion.office)
        return appointment is not None and self._counts(expulsion, appointment.member)

    def concerning(self, keys: Collection[str]) -> list[Statement]:
        """The statements that show who the founder is, and what roles these keys have."""
        theirs = [each for each in self.appointments.values() if each.member in keys]
        ended = [self.removals[each.id] for each in theirs if each.id in self.removals]
        return [*self.hand_overs.values(), *theirs, *ended]

    def _next_of(self, hand_overs: Iterable[HandOver]) -> HandOver | None:
        ours = (each for each in hand_overs if each.office == self.founders_office)
        return next(filter(self._is_founders, ours), None)

    def _is_founders(self, statement: Statement) -> bool:
        founder = self.founders.get(statement.office)
        return founder is not None and self._counts(statement, founder.member)

    def _counts(self, statement: Statement, holder: str) -> bool:
        seen = self._seen.get(statement.office)
        return (
            # guard: an office is its holder's
            statement.author == holder
            # guard: an office that has ended signs nothing new
            and (seen is None or statement.id in seen)
        )
