"""The rules that an author shares with one cluster, as the body of a signed record."""

import hashlib
from collections.abc import Iterable

from pydantic import Field

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.filters.rules import Rule
from peerd.wire.model import Message


class RuleFields(Message):
    sha256: str | None = None
    name: str | None = None
    keyword: str | None = None
    min_size: int | None = None
    max_size: int | None = None
    peer: str | None = None

    def rule(self) -> Rule:
        return Rule(self.sha256, self.name, self.keyword, self.min_size, self.max_size, self.peer).checked()


class SharedRules(Message):
    hashes: bytes = Field(b"", max_length=32 * limits.RULES_PER_AUTHOR)
    others: list[RuleFields] = Field([], max_length=limits.BROAD_RULES_PER_AUTHOR)


def section_for(cluster: str) -> str:
    return "rules/" + hashlib.sha256(cluster.encode()).hexdigest()[:32]


def pack_rules(rules: Iterable[Rule]) -> bytes:
    """The first so many of each kind."""
    hashes, others = [], []
    for rule in rules:
        if rule.sha256 and rule.is_bare_hash:
            hashes.append(rule.sha256)
        else:
            others.append(rule)
    if not hashes and not others:
        return b""
    return SharedRules(
        hashes=bytes.fromhex("".join(hashes[: limits.RULES_PER_AUTHOR])),
        others=[RuleFields(**rule._asdict()) for rule in others[: limits.BROAD_RULES_PER_AUTHOR]],
    ).encode()


def unpack_rules(body: bytes) -> list[Rule]:
    shared = SharedRules.decode(body)
    if len(shared.hashes) % 32:
        raise InvalidInput("the hashes of shared rules are not whole")
    hashes = [Rule(shared.hashes[start : start + 32].hex()) for start in range(0, len(shared.hashes), 32)]
    return list(dict.fromkeys([*hashes, *(fields.rule() for fields in shared.others)]))
