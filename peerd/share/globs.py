"""Git's glob syntax, as regular expressions over a path. See gitignore(5).

An expression matches the entry that the glob names, and not what lies within that entry.
"""

import re

_NOTHING = "(?!)"

_MEMBER = r"\[:(?P<kind>[^\]]*):\]|(?P<low>\\.|[^\\])(?:-(?P<high>\\.|[^\\\]]))?"
_TOKEN = re.compile(
    r"(?P<folders>(?<![^/])\*\*+/)|(?P<all>(?<![^/])\*\*+\Z)|(?P<star>\*+)|\\(?P<escaped>.)"
    rf"|\[(?P<negated>[!^]?+)(?P<members>(?>{_MEMBER})+?)\]|.",
    re.DOTALL,
)
_KINDS = {
    "alnum": "0-9A-Za-z",
    "alpha": "A-Za-z",
    "blank": r" \t",
    "cntrl": r"\0-\x1f\x7f",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": r"!-/:-@\[-`{-~",
    "space": r" \t\n\r",
    "upper": "A-Z",
    "xdigit": "0-9A-Fa-f",
}


def translate(glob: str, *, or_literal: bool = False) -> str:
    """With `or_literal`, brackets and backslashes also stand for themselves, as in `Album [Live]`."""
    parts = []
    for token in _TOKEN.finditer(glob):
        part = _translate_token(token)
        parts.append(f"(?:{part}|{re.escape(token[0])})" if or_literal and token[0][0] in "[\\" else part)
    return "".join(parts)


def is_mistyped(glob: str) -> bool:
    """Whether it is like `*.[ch` or `[z-a]`. A name such as `Tour [2021-01]` is no mistake."""
    ranges = (re.fullmatch(r"(.)-(.)", token["members"] or "") for token in _TOKEN.finditer(glob))
    return _NOTHING in translate(glob) or any(each and each[1] > each[2] for each in ranges)


def _translate_token(token: re.Match[str]) -> str:
    if token["folders"]:
        return "(?:.*/)?"
    if token["all"]:
        return ".*"
    if token["star"]:
        return "[^/]*"
    if token["members"]:
        return _translate_brackets(token["members"], is_negated=bool(token["negated"]))
    if token[0] in ("[", "\\"):  # git lets a glob match nothing if a bracket or an escape is left open
        return _NOTHING
    return "[^/]" if token[0] == "?" else re.escape(token["escaped"] or token[0])


def _translate_brackets(members: str, *, is_negated: bool) -> str:
    ranges = []
    for member in re.finditer(_MEMBER, members, re.DOTALL):
        if member["low"]:
            low, high = member["low"][-1], (member["high"] or member["low"])[-1]
            ranges.append(f"{re.escape(low)}-{re.escape(max(low, high))}")
        elif member["kind"] in _KINDS:
            ranges.append(_KINDS[member["kind"]])
        else:
            return _NOTHING
    return f"(?!/)[{'^' * is_negated}{''.join(ranges)}]"
