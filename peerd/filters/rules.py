"""A rule matches content by any of hash, glob, keyword, size and provider; all given must fit."""

import fnmatch
import hashlib
import json
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.ids import PEER_PATTERN, SHA256_PATTERN, short
from peerd.base.text import fold


class Content(NamedTuple):
    name: str  # folded
    sha256: str
    size: int
    provider: str | None


class Rule(NamedTuple):
    sha256: str | None = None
    name: str | None = None
    keyword: str | None = None
    min_size: int | None = None
    max_size: int | None = None
    peer: str | None = None

    def checked(self) -> Self:
        """The rule in its one canonical spelling, so that equal rules of two authors are equal."""
        if not self.fields():
            raise InvalidInput("a rule needs at least one of sha256, name, keyword, size and peer")
        sha256 = self.sha256 and self.sha256.lower()
        if sha256 is not None and not re.fullmatch(SHA256_PATTERN, sha256):
            raise InvalidInput(f"{sha256[:80]!r} is not a SHA-256, which has 64 hex digits")
        if self.peer is not None and not re.fullmatch(PEER_PATTERN, self.peer):
            raise InvalidInput(f"{self.peer[:80]!r} is not a peer's id")
        if not 0 <= (self.min_size or 0) <= (1 << 62 if self.max_size is None else self.max_size) <= 1 << 62:
            raise InvalidInput("a size range needs 0 ≤ MIN ≤ MAX")
        name, keyword = self.name and fold(self.name), self.keyword and fold(self.keyword)
        for text in (name, keyword):
            if text is not None and not (text.strip() and len(text) <= limits.NAME_CHARS):
                raise InvalidInput(f"a glob or keyword has 1 to {limits.NAME_CHARS} characters")
        return self._replace(sha256=sha256, name=name, keyword=keyword)

    def fields(self) -> dict[str, str | int]:
        return {name: value for name, value in zip(self._fields, self, strict=True) if value is not None}

    @property
    def is_bare_hash(self) -> bool:
        return self == Rule(self.sha256)

    def id_in(self, source: str) -> str:
        return hashlib.sha256(json.dumps([source, *self]).encode()).hexdigest()[:16]

    def matches(self, content: Content) -> bool:
        return (
            self.sha256 in (None, content.sha256)
            and self.peer in (None, content.provider)
            and (self.min_size is None or content.size >= self.min_size)
            and (self.max_size is None or content.size <= self.max_size)
            and (self.keyword is None or self.keyword in content.name)
            and (self.name is None or _glob(self.name).match(content.name) is not None)
        )

    def __str__(self) -> str:
        shown = {**self.fields(), **({"peer": short(self.peer)} if self.peer else {})}
        return ", ".join(f"{name} {value}" for name, value in shown.items())


@lru_cache(maxsize=1 << 15)
def _glob(pattern: str) -> re.Pattern[str]:
    """fnmatch makes each `*` an atomic group, so no pattern costs more than its length times the name's."""
    return re.compile(fnmatch.translate(pattern))


class RuleSet:
    """Hash rules are looked up, so their number does not matter. Other rules are tried in turn."""

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self._by_hash: dict[str | None, list[Rule]] = {}
        for rule in rules:
            self.add(rule)

    def add(self, rule: Rule) -> None:
        self._by_hash.setdefault(rule.sha256, []).append(rule)

    def remove(self, rule: Rule) -> None:
        self._by_hash[rule.sha256].remove(rule)
        if not self._by_hash[rule.sha256]:
            del self._by_hash[rule.sha256]

    def matching(self, content: Content) -> list[Rule]:
        candidates = (*self._by_hash.get(content.sha256, ()), *self._by_hash.get(None, ()))
        return [rule for rule in candidates if rule.matches(content)]
