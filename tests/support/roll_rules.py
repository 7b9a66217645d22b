"""The rules of the roll, stated a second time from docs/rules.md. It shares no logic with peerd.

peerd walks down from the founder. This asks of each seat what it rests on, and looks at every statement.
"""

from functools import cache
from typing import NamedTuple

FIRST = bytes(16)


class Standing(NamedTuple):
    founder: str
    admins: frozenset
    chains: frozenset  # for each seat of a member, the keys from the founder down to it

    @classmethod
    def in_roll(cls, roll):
        chains = (tuple(each.member for each in seat.chain) for seat in roll.seats if not seat.expulsion)
        return cls(roll.founder, frozenset(roll.offices.admins), frozenset(chains))


def lists(ending, statement):
    return statement.id in [ending.seen[at : at + 16] for at in range(0, len(ending.seen), 16)]


def by_the_rules(first_founder, statements):
    def all_of(kind):
        return sorted((each for each in statements if type(each).__name__ == kind), key=lambda each: each.id)

    # The line of founders, and the hand-over by which each but the last left.
    holder, left_by, office, founders = {FIRST: first_founder}, {}, FIRST, [(first_founder, FIRST)]
    while own := [
        each for each in all_of("HandOver") if (each.office, each.author) == (office, holder[office])
    ]:
        left_by[office], office = own[0], own[0].id
        holder[office] = own[0].member
        founders.append((own[0].member, own[0].seat))
    top = founders[-1]

    def is_founders(each):
        return holder.get(each.office) == each.author and (
            each.office == office or lists(left_by[each.office], each)
        )

    def is_handed_over(statement):
        return any(lists(each, statement) for each in left_by.values())

    def removal_of(appointment):
        ends = (
            each for each in all_of("Removal") if each.appointment == appointment.id and is_founders(each)
        )
        return next(ends, None)

    appointed = [(each, removal_of(each)) for each in all_of("Appointment") if is_founders(each)]
    admins = {each.member for each, removal in appointed if not removal}
    spared = {(each.member, each.seat) for each, removal in appointed if not removal or removal.spared}
    grants = {(each.member, each.id): each for each in all_of("Grant")}

    def is_admins(expulsion):
        return any(
            (each.id, each.member) == (expulsion.office, expulsion.author)
            and (not removal or lists(removal, expulsion))
            for each, removal in appointed
        )

    @cache
    def place(seat):
        """The seats above it and whether it is in force, or None if no grants lead to it."""
        if seat in founders:
            return () if seat == top else (top,), True
        if not (grant := grants.get(seat)) or not (found := place(inviter := (grant.inviter, grant.under))):
            return None
        above, inviter_is_seated = found
        if inviter in founders and is_handed_over(grant):
            above = (top,)
        elif inviter_is_seated:
            above = (*above, inviter)
        if grant.member in [member for member, _ in above[1:]]:
            return None
        expulsion = expulsion_at(above[-1])
        is_let_in = inviter_is_seated and (not expulsion or grant.member in expulsion.keep)
        return above, is_let_in or seat in spared

    @cache
    def expulsion_at(seat):
        member, (above, _) = seat[0], place(seat)
        if member == top[0] or member in admins:
            return None
        plain = [each for each in all_of("Expulsion") if each.member == member]
        of_admins = [each for each in all_of("AdminExpulsion") if each.member == member and is_admins(each)]
        by_strength = [
            [*filter(is_handed_over, plain + of_admins), *(each for each in plain if each.author == top[0])],
            of_admins,
            *([each for each in plain if each.author == one[0]] for one in above if not expulsion_at(one)),
        ]
        strongest = next(filter(None, by_strength), [])
        return min(strongest, key=lambda each: (len(each.keep), each.id), default=None)

    seated = [
        seat for seat in {*founders, *grants} if place(seat) and place(seat)[1] and not expulsion_at(seat)
    ]
    chains = (tuple(member for member, _ in (*place(seat)[0], seat)) for seat in seated)
    return Standing(top[0], frozenset(admins), frozenset(chains))
