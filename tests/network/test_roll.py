"""Who is a member, by the signed grants and expulsions alone."""

import os

import pytest

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.network.invited.link import Link, contact_at
from peerd.network.invited.roll import Roll
from peerd.protocol.invitations import FOUNDERS_SEAT, Expulsion, Grant, Pass, RollEntries, consent_to
from peerd.transport.identity import BadSignature, Identity


class Tree:
    """Keys are letters, and F is the founder."""

    def __init__(self, *grants):
        self.keys = {letter: Identity("net") for letter in "FABCDXYZ"}
        self.seats, self.entries = {"F": FOUNDERS_SEAT}, []
        for inviter, member in grants:
            self.grant(inviter, member)

    def grant(self, inviter, member, consenting=None):
        link, signer = os.urandom(16), self.keys[inviter]
        consent = consent_to(signer.id, link, self.keys[consenting or member])
        grant = Grant.signed(signer, self.keys[member].id, self.seats[inviter], link, consent)
        self.seats[member] = grant.id
        self.entries.append(grant)
        return grant

    def expel(self, author, member, keep=""):
        kept = tuple(self.keys[each].id for each in keep)
        self.entries.append(Expulsion.signed(self.keys[author], self.keys[member].id, kept))

    def roll(self):
        roll = Roll(self.keys["F"].id, self.keys["F"])
        roll.merge(RollEntries.of(self.entries))
        return roll

    def members(self, roll=None):
        members = (roll or self.roll()).members
        return "".join(letter for letter, key in self.keys.items() if key.id in members)


@pytest.mark.guard("an expulsion voids grants")
def test_an_expulsion_voids_earlier_and_later_grants_but_those_that_it_keeps():
    tree = Tree("FA", "AB", "AC", "BD", "CX")
    tree.expel("F", "A", keep="B")
    tree.grant("A", "Y")
    assert tree.members() == "FBD" and len(tree.roll().entries) == 4


@pytest.mark.parametrize(("author", "member"), ["AX", "BA", "AF", "ZC", "CC"])
def test_a_member_expels_only_those_below_it(author, member):
    tree = Tree("FA", "AB", "BC", "FX")
    tree.expel(author, member)
    assert tree.members() == "FABCX"
    tree.expel("A", "C")
    assert tree.members() == "FABX"


@pytest.mark.guard("an expelled key expels no one")
def test_an_expelled_key_cannot_expel_those_that_were_kept_even_with_a_new_invitation():
    tree = Tree("FA", "AB", "BC", "FX")
    tree.expel("A", "B", keep="C")
    tree.expel("B", "C")
    assert tree.members() == "FACX"
    tree.grant("X", "B")
    tree.expel("X", "C")
    assert tree.members() == "FABCX"
    tree.expel("F", "B", keep="C")
    assert tree.members() == "FACX"


@pytest.mark.parametrize("forgery", ["signature", "consent", "expulsion"])
@pytest.mark.guard("the signatures in the roll")
@pytest.mark.guard("a member's consent")
def test_a_forged_entry_changes_nothing(forgery):
    tree = Tree("FA")
    roll = tree.roll()
    if forgery == "signature":
        forged = tree.grant("A", "B").model_copy(update={"signature": bytes(64)})
    elif forgery == "consent":
        forged = tree.grant("A", "B", consenting="A")
    else:
        forged = Expulsion(author=tree.keys["F"].id, member=tree.keys["A"].id, signature=bytes(64))
    with pytest.raises(BadSignature):
        roll.merge(RollEntries.of([forged]))
    assert tree.members(roll) == "FA"


@pytest.mark.guard("a grant under one's own seat")
def test_a_grant_under_anothers_seat_is_void():
    tree = Tree("FA")
    tree.seats["X"] = tree.seats["A"]
    tree.grant("X", "Y")
    assert tree.members() == "FA"


@pytest.mark.guard("a flood of grants")
def test_a_flood_of_grants_takes_no_seat_and_its_expulsion_frees_the_room(monkeypatch):
    monkeypatch.setattr(limits, "GRANTS", 4)
    tree = Tree("FA", "AB", "BC")
    roll = tree.roll()
    roll.merge(RollEntries.of([tree.grant("A", each) for each in "XYZ"]))
    assert len(roll.members) == 5 and "C" in tree.members(roll)
    tree.expel("F", "A", keep="B")
    roll.merge(RollEntries.of([tree.entries[-1]]))
    roll.merge(RollEntries.of([tree.grant("F", "D")]))
    assert tree.members(roll) == "FBCD"


@pytest.mark.guard("a link's check digits")
def test_a_link_survives_mail_and_no_slip_goes_unnoticed():
    key = Identity("net")
    relay = contact_at(Identity("net").id, ["relay.example:7400", "[2001:db8::7]:1"])
    inviter = contact_at(key.id, ["192.168.1.2:7400"])._replace(relays=(relay,))
    link = Link("Café ☕", key.id, inviter, Pass.signed(key, bytes(16), 2**33), os.urandom(16))
    text = link.text()
    for spelling in (
        text,
        f"<{text.upper()}>.",
        f'"{text[:70]}\r\n> {text[70:]}" ',
        f"Join me on peerd: {text} see you at 8",
        f"peerd run --invite “{text}”\nSent from my phone",
        f"{text}aaaa",
        f"[{text}]({text})",
        f"pe\u2060erd:{text[6:50]}\u2060\ufeff\u200e\ufe0f{text[50:]}\u200b",
        "=\n".join(text[at : at + 75] for at in range(0, len(text), 75)),
    ):
        assert Link.parse(spelling) == link
    with pytest.raises(InvalidInput, match="2 different invitations"):
        Link.parse(f"{text} or {link._replace(token=bytes(16)).text()}")
    for at in range(len("peerd:"), len(text)):
        for instead in ("", "ab"[text[at] == "a"], "ü"):
            with pytest.raises(InvalidInput, match="mistyped or cut short"):
                Link.parse(text[:at] + instead + text[at + 1 :])
