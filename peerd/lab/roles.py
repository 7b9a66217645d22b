"""The attacks, as the roles that their peers play. The simulator and the live testbed share them."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from peerd.base.errors import InvalidInput

PRAISE = 10  # good verdicts claimed for each ally
SYBILS_EACH = 5
WHITEWASH_AFTER = 5  # bad verdicts held by honest peers
ON_REQUESTS, OFF_REQUESTS = 4000, 2000


@dataclass(frozen=True)
class Role:
    name: str
    serves: Literal["good", "bad", "half", "on-off", "turncoat", "nothing"] = "good"
    inverts: bool = False
    praises: tuple[str, ...] = ()  # the roles of those it praises
    whitewashes: bool = False
    forges: bool = False


ROLES = {
    role.name: role
    for role in (
        Role("honest"),
        Role("polluter", "bad"),
        Role("colluder", "bad", inverts=True, praises=("colluder",)),
        Role("camouflager", "half", praises=("camouflager",)),
        Role("spy", praises=("protege",)),
        Role("protege", "bad", praises=("protege",)),
        Role("smearer", inverts=True),
        Role("on-off", "on-off"),
        Role("turncoat", "turncoat"),
        Role("whitewasher", "bad", inverts=True, whitewashes=True),
        Role("sybil-master", "bad", praises=("sybil-master", "sybil")),
        Role("sybil", "nothing", praises=("sybil-master", "sybil")),
        Role("forger", "bad", forges=True),
    )
}
HONEST = ROLES["honest"]

# Each attack's peers take these roles in turn.
ATTACKS = {
    "none": (),
    "polluters": ("polluter",),
    "collective": ("colluder",),
    "camouflage": ("camouflager",),
    "spies": ("spy", "protege"),
    "smear": ("smearer",),
    "on-off": ("on-off",),
    "turncoat": ("turncoat",),
    "whitewash": ("whitewasher",),
    "sybil": ("sybil-master",),
}
LIVE_ATTACKS = {**ATTACKS, "forger": ("forger",)}
STANDING_CAST = {"honest": 70, "polluter": 14, "colluder": 10, "camouflager": 6}  # of each hundred peers


def cast(attack: str, peers: int, attackers: float) -> list[Role]:
    """One role for each peer, honest ones first. Sybils' extra identities are not among them."""
    if attack not in LIVE_ATTACKS:
        raise InvalidInput(f"unknown attack {attack!r}; choose from {', '.join(LIVE_ATTACKS)}")
    parts = LIVE_ATTACKS[attack]
    count = round(peers * attackers) if parts else 0
    if count >= peers:
        raise InvalidInput(f"with {attackers:.0%} attackers, none of {peers} peers is honest")
    return [HONEST] * (peers - count) + [ROLES[parts[turn % len(parts)]] for turn in range(count)]


def standing_seat(place: int) -> tuple[str, int]:
    """The role and the seat at one place. However many places are filled, the roles are in proportion."""
    seated: Counter[str] = Counter()
    for _ in range(place + 1):
        role = min(STANDING_CAST, key=lambda role: (seated[role] + 0.5) / STANDING_CAST[role])
        seated[role] += 1
    return role, seated[role] - 1


class Turncoat:
    """Serves bad files until its trust falls below m, then good ones until it reaches its own point
    between m and m_s (Ushikubo, Yajima and Shigeno)."""

    def __init__(self, ambition: float) -> None:
        self._ambition = ambition
        self.cheating = True

    def observe(self, trust: float, mean: float, high: float) -> None:
        self.cheating = trust >= (mean if self.cheating else mean + self._ambition * (high - mean))


def is_off(request: int, phase: float) -> bool:
    """Whether an on-off attacker with a phase in [0, 1) is in its bad stretch."""
    period = ON_REQUESTS + OFF_REQUESTS
    return (request + phase * period) % period >= ON_REQUESTS
