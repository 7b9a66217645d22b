"""The rules that an author shares with one cluster, as the body of a signed record."""

import hashlib
from collections.abc import Iterable
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.filters.rules import Rule
from peerd.protocol.model import Message


def _known_fields(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise InvalidInput("a rule is an object")
    return {name: value[name] for name in Rule._fields if name in value}


# A rule is sent as a JSON object. By itself, pydantic would send a named tuple as an array.
_WireRule = Annotated[Rule, BeforeValidator(_known_fields), PlainSerializer(Rule.fields)]


class SharedRules(Message):
    hashes: bytes = Field(b"", max_length=32 * limits.RULES_PER_AUTHOR)
    others: list[_WireRule] = Field([], max_length=limits.BROAD_RULES_PER_AUTHOR)


def section_for(cluster: str) -> str:
    return "rules/" + hashlib.sha256(cluster.encode()).hexdigest()[:32]


def pack_rules(rules: Iterable[Rule]) -> bytes:
    """The body of a rules record. Rules beyond the limit of their kind are left out."""
    hashes, others = [], []
    for rule in rules:
        if rule.sha256 and rule.is_bare_hash:
            hashes.append(rule.sha256)
        else:
            others.append(rule)
    if not hashes and not others:
        return b""
    return SharedRules.model_construct(
        hashes=bytes.fromhex("".join(hashes[: limits.RULES_PER_AUTHOR])),
        others=others[: limits.BROAD_RULES_PER_AUTHOR],
    ).encode()


def unpack_rules(body: bytes) -> list[Rule]:
    shared = SharedRules.decode(body)
    if len(shared.hashes) % 32:
        raise InvalidInput("the hashes of shared rules are not whole")
    hashes = [Rule(shared.hashes[start : start + 32].hex()) for start in range(0, len(shared.hashes), 32)]
    return list(dict.fromkeys([*hashes, *(rule.checked() for rule in shared.others)]))
