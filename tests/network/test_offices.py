"""Admins and hand-overs, by the signed entries alone."""

import os
from collections import Counter

import pytest

from peerd.base import limits
from peerd.base.errors import Refused
from peerd.network.invited.powers import Powers
from peerd.network.invited.roll import Roll
from peerd.protocol.invitations import FIRST_OFFICE, Appointment, Grant, HandOver, RollEntries, consent_to
from peerd.transport.identity import BadSignature, Identity
from peerd.trust.invitations import shares_of_a_voice
from tests.support.clubs import check_a_club

KEYS = {letter: Identity("net") for letter in "FABCDXYZ"}
LETTERS = {key.id: letter for letter, key in KEYS.items()}


class Copy:
    """One copy of a roll, which any key can act on. Keys are letters, and F is the first founder."""

    def __init__(self, *grants, owner="F"):
        self.roll = Roll(KEYS["F"].id, KEYS[owner])
        for each in grants:
            self.invite(*each)

    def at(self, owner):
        return Copy(owner=owner).hear(self)

    def hear(self, other, teller=None):
        return self.add(other.roll.entries.values(), teller)

    def add(self, entries, teller=None):
        self.roll.merge(RollEntries.of(entries), teller and KEYS[teller].id)
        return self

    def invite(self, inviter, member):
        link, signer = os.urandom(16), KEYS[inviter]
        seat, consent = self.roll.members[signer.id].id, consent_to(signer.id, link, KEYS[member])
        return self.add([Grant.signed(signer, KEYS[member].id, seat, link, consent)])

    def do(self, author, action, member, keep=""):
        kept = [[KEYS[each].id for each in keep]] if action == "expel" else []
        return self.add(getattr(Powers(self.roll, KEYS[author]), action)(KEYS[member].id, *kept))

    def __str__(self):
        """The founder, the admins and the plain members, as in `F/A/BC`."""
        founder, admins = {self.roll.founder}, self.roll.offices.admins & self.roll.members.keys()
        groups = founder, admins - founder, self.roll.members.keys() - admins - founder
        return "/".join("".join(sorted(LETTERS[each] for each in group)) for group in groups)

    def inviter_of(self, member):
        return LETTERS[self.roll.inviters[KEYS[member].id]]


def test_all_members_agree_with_the_rules_whatever_is_signed_and_however_it_travels():
    done = sum(map(check_a_club, range(20)), Counter())
    assert len(done) == 9 and min(done.values()) >= 2, done


@pytest.mark.guard("no one expels the founder or an admin")
def test_an_admin_expels_anyone_but_the_founder_and_other_admins():
    club = Copy("FA", "FB", "FC", "CD", "CX").do("F", "add_admin", "A")
    unaware = club.at("A").do("A", "expel", "B")
    club.do("F", "add_admin", "B").do("A", "expel", "C", keep="X")
    for member, cause in ("F", "is the founder"), ("B", "only the founder"), ("A", "yourself"):
        with pytest.raises(Refused, match=cause):
            club.do("A", "expel", member)
    assert str(club.hear(unaware)) == str(unaware.hear(club)) == "F/AB/X"
    assert str(club.do("F", "expel", "A")) == "F/B/X"


@pytest.mark.guard("an office is its holder's")
def test_only_the_founder_gives_roles():
    club = Copy("FA", "FB").do("F", "add_admin", "A")
    for action in ("add_admin", "remove_admin", "hand_over"):
        with pytest.raises(Refused, match="only the founder"):
            club.do("A", action, "B")
    seat = club.roll.members[KEYS["B"].id].id
    for office in (FIRST_OFFICE, *club.roll.offices.appointments):
        club.add([Appointment.signed(KEYS["A"], office, KEYS["B"].id, seat=seat, nonce=bytes(16))])
        club.add([claim := HandOver.signed(KEYS["A"], office, KEYS["B"].id, seat=seat, seen=b"")])
    with pytest.raises(BadSignature):
        club.add([claim.model_copy(update={"author": KEYS["F"].id, "office": FIRST_OFFICE})])
    assert str(club) == "F/A/B"


@pytest.mark.guard("an office that has ended signs nothing new")
def test_of_a_removed_admins_expulsions_only_those_that_the_founder_saw_stay():
    club = Copy("FA", "FB", "FC").do("F", "add_admin", "A").do("A", "expel", "B")
    apart = club.at("A").invite("C", "D").do("A", "expel", "C")
    club.do("F", "remove_admin", "A")
    # D's grant had become void before anyone else heard of it.
    assert str(apart.hear(club)) == str(club.hear(apart)) == "F//ACD"
    assert str(apart.do("F", "add_admin", "A")) == "F/A/CD"


def test_a_cascade_spares_an_admin_and_its_invitees_and_its_removal_does_not_undo_that():
    club = Copy("FA", "AB", "BC", "CD", "DX", "DY").do("F", "add_admin", "D").do("A", "expel", "Y")
    assert str(club.do("A", "expel", "B")) == "F/D/AX" and club.inviter_of("D") == "A"
    assert str(club.do("F", "remove_admin", "D").invite("X", "C")) == "F//ACDX"


def test_a_former_admin_goes_with_its_inviter_like_anyone():
    club = Copy("FA", "AB").do("F", "add_admin", "B").do("F", "remove_admin", "B")
    assert str(club.do("F", "expel", "A")) == "F//"


def test_a_former_founder_is_a_plain_member_and_takes_only_its_later_invitees_along():
    club = Copy("FA", "AB", "BY", "FC", "FD", "FZ").do("F", "add_admin", "C")
    club.do("F", "expel", "Z").do("A", "expel", "Y")
    unaware = club.at("F").do("F", "expel", "D").do("F", "add_admin", "A").do("F", "remove_admin", "C")
    club.do("F", "hand_over", "B").invite("F", "X")
    assert str(club.hear(unaware)) == str(unaware.hear(club)) == "B/C/ADFX"
    assert [club.inviter_of(each) for each in "ADFX"] == list("BBBF")
    with pytest.raises(Refused, match="only those whom you invited"):
        club.do("A", "expel", "B")
    assert str(club.do("C", "expel", "F").do("B", "expel", "A")) == "B/C/D"


def test_an_admin_who_became_the_founder_keeps_no_role_when_it_hands_on():
    club = Copy("FA", "FB", "FC").do("F", "add_admin", "A").do("A", "expel", "C").do("F", "hand_over", "A")
    assert str(club.do("A", "hand_over", "F")) == "F//AB"


@pytest.mark.guard("a second hand-over needs a witness")
def test_the_old_key_and_its_puppets_cannot_take_the_role_back():
    club = Copy("FA", "FB", owner="B")
    stolen = club.at("F").invite("F", "X")
    club.do("F", "hand_over", "A").hear(stolen)
    (first,), seat = club.roll.offices.hand_overs.values(), stolen.roll.members[KEYS["X"].id].id
    rivals = (
        HandOver.signed(KEYS["F"], FIRST_OFFICE, KEYS["X"].id, seat=seat, seen=first.seen + os.urandom(16))
        for _ in iter(int, 1)
    )
    lower = next(each for each in rivals if each.id < first.id)
    for teller in "FXZ":
        assert str(club.add([lower], teller)) == "A//BFX"


def test_two_hand_overs_in_two_partitions_end_as_one_even_at_their_author():
    start = Copy("FA", "FB")
    here, there = start.at("F").do("F", "hand_over", "A"), start.at("F").do("F", "hand_over", "B")
    a, b = here.at("A"), there.at("B")
    a.hear(b, "B"), b.hear(a, "A"), here.hear(b, "B"), there.hear(a, "A")
    assert len({str(each) for each in (a, b, here, there)}) == 1

    # One that no witness has heard gives way, whatever its id.
    for heard, unheard in ("AB", "BA"):
        others, alone = start.at("A").do("F", "hand_over", heard), start.at("F").do("F", "hand_over", unheard)
        assert str(others.hear(alone, "F")) == str(alone.hear(others, "A")) == f"{heard}//{unheard}F"


def test_a_full_roll_stops_no_change_of_roles_and_no_expulsion(monkeypatch):
    monkeypatch.setattr(limits, "GRANTS", 5)
    club = Copy("FA", "FB", "BX", "BY", "BZ", "AC")
    assert str(club.do("F", "add_admin", "A")) == "F/A/BXYZ"
    assert str(club.do("A", "expel", "B").invite("A", "C")) == "F/A/C"


def test_a_chain_stays_short_enough_for_a_stranger_to_send():
    club = Copy("FA", "AB")
    seat, seen = club.roll.members[KEYS["A"].id].id, os.urandom(16 * limits.GRANTS)
    club.add([HandOver.signed(KEYS["F"], FIRST_OFFICE, KEYS["A"].id, seat=seat, seen=seen)])
    chain = club.roll.chain_of(KEYS["B"].id)
    assert len(RollEntries.of(chain).encode()) < limits.GUEST_BYTES and str(Copy().add(chain)) == "F//AB"


def test_invitees_that_an_expulsion_keeps_get_no_voice_of_their_own():
    club = Copy("FA", "AB", "BX", "BY", "BZ").do("A", "expel", "B", keep="XYZ")
    assert sum(shares_of_a_voice(club.roll.inviters).values()) <= 2  # A's, and one for all below it
