"""What the tree of invitations says about trust, before any verdict does."""

from collections import Counter
from collections.abc import Mapping

_INTRODUCTION = 0.5  # the local value that a member gives its inviter, and all its invitees together


def shares_of_a_voice(inviters: Mapping[str, str]) -> dict[str, float]:
    """Each of the founder's invitees has one voice. All the keys below it share one more."""
    invitees = Counter(inviters.values())

    def share_of(member: str) -> float:
        inviter = inviters[member]
        if inviter not in inviters:  # the founder
            return 1.0
        part = share_of(inviter)
        # guard: invitees share a voice
        part /= invitees[inviter]
        return part / 2 if invitees[member] else part

    return {member: share_of(member) for member in inviters}


def introductions(inviters: Mapping[str, str], me: str) -> dict[str, float]:
    """Our local values for those whom we have not judged yet: our inviter, and our invitees."""
    invitees = [member for member, inviter in inviters.items() if inviter == me]
    values = {member: _INTRODUCTION / len(invitees) for member in invitees}
    return values | ({inviters[me]: _INTRODUCTION} if me in inviters else {})
