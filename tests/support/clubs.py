"""A club of keys, each with a roll of its own, that sign at random and gossip across partitions."""

from collections import Counter
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from peerd.network.invited.powers import Powers
from peerd.network.invited.roll import Roll
from peerd.protocol.invitations import (
    FIRST_OFFICE,
    FOUNDERS_SEAT,
    AdminExpulsion,
    Appointment,
    Expulsion,
    Grant,
    HandOver,
    Removal,
    RollEntries,
    consent_to,
)
from peerd.transport.identity import Identity
from tests.support.roll_rules import Standing, by_the_rules

_KEYS, _STEPS = 9, 70


class Club:
    def __init__(self, seed):
        self.rng = rng = Random(seed)
        keys = [
            Identity("net", Ed25519PrivateKey.from_private_bytes(rng.randbytes(32))) for _ in range(_KEYS)
        ]
        self.keys = {each.id: each for each in keys}
        # Rival hand-overs are settled by a witness whom both list, so one old member is left in peace.
        self.first, self.witness, *others = self.keys
        self.targets = [self.first, *others]
        self.signed, self.counted, self.done = {}, {}, Counter()
        # The first founder also runs a copy of its home.
        self.peers = [(key, Roll(self.first, key)) for key in (keys[0], *keys)]
        self.witness_grant = self.grant(keys[0], FOUNDERS_SEAT, self.witness)
        for _, roll in self.peers:
            self.tell(roll, [self.witness_grant])

    def grant(self, inviter, under, member):
        link = self.rng.randbytes(16)
        return Grant.signed(inviter, member, under, link, consent_to(inviter.id, link, self.keys[member]))

    def tell(self, roll, entries, teller=None):
        self.signed |= {each.id: each for each in entries}
        has_changed = roll.merge(RollEntries.of(entries), teller)
        if has_changed:
            self.counted |= roll.entries
            held = [*roll.entries.values(), *roll.lapsed.values()]
            assert Standing.in_roll(roll) == by_the_rules(self.first, held)
            # A restart gives the same roll. The signatures have been checked already.
            reloaded = Roll(self.first, SimpleNamespace(id=self.first, verify=lambda *_: None))
            reloaded.merge(RollEntries.of(roll.entries.values()))
            assert list(reloaded.entries) == list(roll.entries)
        return has_changed

    def live(self):
        rng, sides = self.rng, [self.peers]
        for _ in range(_STEPS):
            if rng.random() < 0.1:
                peers, cut = rng.sample(self.peers, len(self.peers)), rng.randrange(len(self.peers))
                sides = [side for side in (peers[:cut], peers[cut:]) if side]
            key, roll = rng.choice(side := rng.choice(sides))
            # Those who have a role act more often than their number.
            key, roll = rng.choice(
                [(key, roll), *(each for each in side if each[1].offices.protects(each[0].id))]
            )
            if rng.random() < 0.3:
                former = [self.keys[each.member] for each in roll.offices.founders.values()]
                key = rng.choice([key, rng.choice(former)])
                self.tell(rng.choice(side)[1], [self.usurp(key)], key.id)
            elif key.id in roll.members:
                self.act(key, roll)
            for _, other in rng.sample(side, rng.randrange(len(side) + 1)):
                entries = [each for each in roll.entries.values() if rng.random() < 0.9]
                self.tell(other, rng.sample(entries, len(entries)), key.id)
                self.tell(roll, list(other.entries.values()), self.owner_of(other))

    def owner_of(self, roll):
        return next(key.id for key, each in self.peers if each is roll)

    def act(self, key, roll):
        """Do what the key's role allows, as a command would."""
        rng, powers = self.rng, Powers(roll, key)
        choices = [(what, peer) for peer, some in sorted(powers.actions().items()) for what in some]
        choices = [each for each in choices if each[1] != self.witness]
        outsiders = [
            each for each in self.targets if each not in roll.members and not roll.has_expelled(each)
        ]
        if outsiders and (not choices or rng.random() < 0.6):
            self.tell(roll, [self.grant(key, powers.own_seat().id, rng.choice(outsiders))])
        elif choices:
            weights = [
                {"expel": 1 if key.id == roll.founder else 9, "hand-over": 1}.get(what, 3)
                for what, _ in choices
            ]
            ((what, peer),) = rng.choices(choices, weights)
            kept = [[each for each in sorted(powers.invitees_of(peer)) if rng.random() < 0.3]]
            with patch("secrets.token_bytes", rng.randbytes):
                entries = getattr(powers, what.replace("-", "_"))(peer, *kept * (what == "expel"))
            before, below = set(roll.members), {each.member for each in roll.seats if each.is_below(peer)}
            may_go = {peer, *below} if what == "expel" else set()
            # Once the roles change, an expulsion may count again, or reach a key's second invitation.
            is_pending = any(isinstance(each, Expulsion | AdminExpulsion) for each in roll.lapsed.values())
            is_pending |= any(each.expulsion and each.member in before for each in roll.seats)
            self.tell(roll, entries)
            assert is_pending or before >= roll.members.keys() >= before - may_go
            self.done[what] += 1

    def usurp(self, key):
        """Sign anything at all, under any office that was ever made."""
        rng, known = self.rng, list(self.signed.values())
        made = [each for each in known if isinstance(each, HandOver | Appointment)]
        own = [each.id for each in made if each.member == key.id] or [FIRST_OFFICE]
        office = rng.choice(rng.choice([own, own, [FIRST_OFFICE, *(each.id for each in made)]]))
        grant = rng.choice([each for each in known if isinstance(each, Grant)])
        peer, keep = rng.choice(self.targets), tuple(rng.sample(self.targets, rng.randrange(3)))
        seen = b"".join([self.witness_grant.id, *(each.id for each in rng.sample(known, len(known) // 2))])
        ended = rng.choice([each for each in made if isinstance(each, Appointment)] or [grant])
        forms = [
            lambda: self.grant(key, rng.choice([FOUNDERS_SEAT, grant.id]), peer),
            lambda: Expulsion.signed(key, peer, keep),
            lambda: AdminExpulsion.signed(key, office, peer, keep=keep),
            lambda: Appointment.signed(key, office, grant.member, seat=grant.id, nonce=rng.randbytes(16)),
            lambda: Removal.signed(
                key, office, ended.member, appointment=ended.id, spared=bool(keep), seen=seen
            ),
            lambda: HandOver.signed(key, office, grant.member, seat=grant.id, seen=seen),
        ]
        return rng.choice(forms[: -1 if grant.member == self.witness else None])()

    def heal(self):
        """Everyone gossips with everyone until no one has news."""
        pairs = [(one, other) for one in self.peers for _, other in self.peers]
        for _ in range(20):
            self.rng.shuffle(pairs)
            if not sum(self.tell(other, list(roll.entries.values()), key.id) for (key, roll), other in pairs):
                return
        raise AssertionError("the gossip does not come to rest")


def check_a_club(seed):
    """Returns how often each thing happened, so that a caller can see that the run was not idle."""
    club = Club(seed)
    club.live()
    club.heal()
    key, agreed = club.peers[0]
    assert len({(roll.fingerprint, Standing.in_roll(roll)) for _, roll in club.peers}) == 1
    # Nothing that has counted anywhere is lost, though which hand-over wins depends on the witnesses.
    rivals = {
        name for name, each in club.counted.items() if isinstance(each, HandOver)
    } - agreed.entries.keys()
    counted = [each for each in club.counted.values() if each.id not in rivals]
    assert Standing.in_roll(agreed) == by_the_rules(club.first, counted)

    # All that was ever signed gives one roll, in whatever order and portions it comes.
    signed = list(club.signed.values())
    for portion in (3, len(signed)):
        roll = Roll(club.first, key)
        for _ in range(30):
            club.rng.shuffle(signed)
            parts = (RollEntries.of(signed[at : at + portion]) for at in range(0, len(signed), portion))
            if not sum(map(roll.merge, parts)):
                break
        else:
            raise AssertionError("the roll does not come to rest")
        assert Standing.in_roll(roll) == by_the_rules(club.first, signed)

    # A member's chain convinces a peer that knows nothing.
    for member in agreed.members:
        (fresh := Roll(club.first, key)).merge(RollEntries.of(agreed.chain_of(member)))
        assert member in fresh.members
    return club.done + Counter(
        {
            "rival hand-over": len(rivals),
            "void": len(club.signed) - len(club.counted),
            "lapsed": len(club.counted) - len(agreed.entries),
            "spared": sum(each.is_spared for each in agreed.seats),
            "admin's expulsion": sum(isinstance(each, AdminExpulsion) for each in club.counted.values()),
        }
    )
