"""Filter lists as text: `sha256sum` output, bare hashes, ClamAV `.hsb` lines and globs.

A rule that none of those can express is a line of JSON, so that export and import round-trip.
"""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.filters.globs import globs_for
from peerd.filters.rules import Rule

_HASH_LINE = re.compile(r"\\?(?:sha256:)?([0-9a-f]{64})(?:$|[\s,;:|].*)", re.IGNORECASE)
_TAGGED_HASH = re.compile(r"\\?(?:SHA2?-?256) ?\(.*\) ?= ?([0-9a-f]{64})", re.IGNORECASE)
_OTHER_HASH = re.compile(r"\\?([0-9a-f]{24,})(?:$|[\s,;:|])|(?:MD5|SHA\w+) ?\(.*\) ?=", re.IGNORECASE)
_GARBLED_HASH = re.compile(r"\w{60,68}(?:$|[\s:])")
_COMMENT = ("#", ";", "//")
_TYPES = {"allow": bool, "private": bool, "min_size": int, "max_size": int}


class FilterEntry(NamedTuple):
    rule: Rule
    allow: bool = False
    private: bool = False


class Remark(NamedTuple):
    line: int
    cause: str


def parse_list(text: str, notes: list[Remark] | None = None) -> tuple[list[FilterEntry], list[Remark]]:
    """The rules, and the lines that are of no use. `notes` gets those that were not taken to the letter."""
    entries, unusable = [], []
    for number, raw in enumerate(text.split("\n"), start=1):
        line = raw.strip().strip("\u200b")
        if line.strip(',;\t" ') and not line.lstrip('"').startswith(_COMMENT):
            try:
                found, note = _parse_line(line)
            except InvalidInput as error:
                unusable.append(Remark(number, str(error)))
                continue
            entries += found
            if note and notes is not None:
                notes.append(Remark(number, note))
    return entries, unusable


def format_list(entries: Iterable[FilterEntry]) -> str:
    return "".join(_format_line(entry) + "\n" for entry in entries)


def _parse_line(line: str) -> tuple[list[FilterEntry], str | None]:
    if line.startswith('"{') and line.endswith('}"'):  # as a spreadsheet saves it
        line = line[1:-1].replace('""', '"')
    if re.match(r"\[?\s*\{\s*[\"'“}]", line):
        entry = _parse_json(line.rstrip(","))
        texts = f"{entry.rule.name} {entry.rule.keyword}"
        return [entry], "rules match a file's name, which has no /, so this matches nothing" * ("/" in texts)
    line = re.sub(r"""^"([^"]*)"|^['‘“]([^'’”]*)['’”]$""", r"\1\2", line).strip()
    if match := _HASH_LINE.fullmatch(line) or _TAGGED_HASH.fullmatch(line):
        if re.search(r"\b[0-9a-fA-F]{64}\b", line[match.end(1) :].replace(match[1], "")):
            return [FilterEntry(Rule(match[1].lower()))], "only the first hash on a line is taken"
        return [FilterEntry(Rule(match[1].lower()))], None
    if match := _OTHER_HASH.match(line):
        found = f"a hash of {len(match[1])} hex digits" if match[1] else "another kind of hash"
        raise InvalidInput(f"this is {found}; only SHA-256, with 64, can be used")
    if _GARBLED_HASH.match(line):
        raise InvalidInput("this looks like a SHA-256, but has characters that are not hex digits")
    if re.search(r"[0-9a-fA-F]{64}", line):
        raise InvalidInput("the SHA-256 must come first on its line")
    globs, note = globs_for(line)
    return [FilterEntry(Rule(name=glob).checked()) for glob in globs], note


def _parse_json(line: str) -> FilterEntry:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise InvalidInput(
            'malformed JSON; write one rule to a line, like {"keyword": "keygen", "private": true}'
        )
    for name, value in fields.items():
        if name not in (*Rule._fields, "allow", "private") or type(value) is not _TYPES.get(name, str):
            raise InvalidInput(f"{name[:40]!r} is not a field of a rule, or has the wrong type")
    allow, private = fields.pop("allow", False), fields.pop("private", False)
    return FilterEntry(Rule(**fields).checked(), allow, private)


def _format_line(entry: FilterEntry) -> str:
    plain = entry.rule.sha256 or entry.rule.name or ""
    if plain.isprintable() and parse_list(plain) == ([entry], []):
        return plain
    flags = {name: True for name in ("allow", "private") if getattr(entry, name)}
    return json.dumps({**entry.rule.fields(), **flags})
