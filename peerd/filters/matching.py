"""The order of the filters, from Sakuma, Kita, Park and Okazaki, and whose shared rules count."""

from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple

from peerd.filters.rules import Content, Rule, RuleSet

ALLOW, PERSONAL = "allow", "personal"
BROAD_QUORUM = 3


class Voice(IntEnum):
    """How much this peer trusts the author of a shared rule."""

    NONE = 0
    HEARD = 1  # one such author puts a hash rule in force
    PROVEN = 2  # a quorum of such authors puts a broad rule, which has no hash, in force
    NAMED = 3  # the user pinned this author, which puts all its rules in force


Voices = Mapping[str, Voice]


class Origin(NamedTuple):
    author: str
    cluster: str


class Hit(NamedTuple):
    rule: Rule
    origin: Origin | None  # None for a personal rule
    is_news: bool = False  # only our personal rule caught the content, so our clusters should be told


class SharedFilter:
    """The merged rules of other peers, from all of our clusters."""

    def __init__(self, shared: Iterable[tuple[Origin, Iterable[Rule]]] = ()) -> None:
        self._origins: dict[Rule, list[Origin]] = {}
        for origin, rules in shared:
            for rule in rules:
                self._origins.setdefault(rule, []).append(origin)
        self._narrow = RuleSet(rule for rule in self._origins if rule.sha256)
        self._broad = [rule for rule in self._origins if not rule.sha256]
        self._broad_in_force: tuple[Voices | None, RuleSet] = (None, RuleSet())

    def __iter__(self) -> Iterator[tuple[Rule, Origin]]:
        return ((rule, origin) for rule, origins in self._origins.items() for origin in origins)

    def __len__(self) -> int:
        return len(self._origins)

    def backer(self, rule: Rule, voices: Voices) -> Origin | None:
        """The rule's most trusted author, if its authors together are enough to put it in force."""
        heard = {origin: voices.get(origin.author, Voice.NONE) for origin in self._origins[rule]}
        best = max(heard, key=heard.__getitem__)
        proven = {origin.author for origin, voice in heard.items() if voice >= Voice.PROVEN}
        enough = heard[best] >= (Voice.HEARD if rule.sha256 else Voice.NAMED) or len(proven) >= BROAD_QUORUM
        return best if enough else None

    def hit(self, content: Content, voices: Voices) -> Hit | None:
        # Only broad rules in force are tried, so strangers cannot slow matching by piling them up.
        if self._broad_in_force[0] is not voices:
            self._broad_in_force = voices, RuleSet(rule for rule in self._broad if self.backer(rule, voices))
        for rule in (*self._narrow.matching(content), *self._broad_in_force[1].matching(content)):
            if origin := self.backer(rule, voices):
                return Hit(rule, origin)
        return None


def why_not_in_force(rule: Rule) -> str:
    """What a shared rule without a backer lacks."""
    if rule.sha256:
        return "not in force: you do not trust its author enough. Pinning the author would put it in force"
    return (
        f"not in force: a rule without a hash needs {BROAD_QUORUM} authors who have earned your trust, "
        "or one whom you have pinned"
    )


def screen(
    content: Content, allow: RuleSet, personal: RuleSet, shared: SharedFilter, voices: Voices
) -> Hit | None:
    """Allowed content faces only the personal filter. Other content faces the shared ones first."""
    allowed = bool(allow.matching(content))
    if not allowed and (hit := shared.hit(content, voices)):
        return hit
    if rules := personal.matching(content):
        return Hit(rules[0], None, is_news=not allowed)
    return None
