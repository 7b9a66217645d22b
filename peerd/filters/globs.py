"""What a line of a list means as a glob. Lists have headings, addresses and plain file names in them too."""

import glob
import re

from peerd.base.errors import InvalidInput
from peerd.filters.rules import Rule

_LOOKS_LIKE_A_NAME = re.compile(r"[*?\[]|\.\w{1,8}$|^\.\w+$")
_TRAILING_COMMENT = re.compile(r"\s+#\s.*|(?:(?<=\*)|(?<=\.\w\w)|(?<=\.\w{3})|(?<=\.\w{4}))\s+#.*")
_EXTENSION = re.compile(r"(?:\.\w+)+")
_BRACKETS = re.compile(r"\[([^\[\]]+)\]")
# As a glob, each of these would match nothing, or nothing that was meant.
_NO_GLOBS = {
    r"^\[[^\]]*\]$": "this looks like the heading of a section; start a comment with #",
    r"(?:^|[\s:])\d{1,3}(?:\.(?:\d{1,3}|\*)){3}(?:$|[\s:/,-])": "this is a network address, not a file",
    r"^!|/|\\(?![.])": "rules match a file's name, so a glob has no folders and no negation",
    r"\\[.]|^\^|[\w)]\$$|^\.\*.|\(\w+\|": "this looks like a regular expression; write a glob, such as *.exe",
    r"\{[^}]*,[^}]*\}$|\.\w+\s*[,;|\s]\s*\*?\.\w|\t|^\*\S*\.\w+[,;|]": "write just one glob to a line",
    r"^[-*•] +[*.]": "take the bullet away",
    r"(?:^|\s)v?\d+(?:\.\d{1,2})+$": "this looks like a heading or a version; start a comment with #",
}


def globs_for(line: str) -> tuple[list[str], str | None]:
    """The globs that a line stands for, and a note for the user if they differ from the line."""
    text = _TRAILING_COMMENT.sub("", line).rstrip(",;\t ")
    for pattern, cause in _NO_GLOBS.items():
        if re.search(pattern, text):
            raise InvalidInput(cause)
    if not _LOOKS_LIKE_A_NAME.search(text):
        raise InvalidInput(
            f"{text[:60]!r} is neither a SHA-256 nor a glob or file name; start a comment with #"
        )
    if _EXTENSION.fullmatch(text):
        return [f"*{text}"], f"{text!r} is read as {'*' + text!r}"
    groups = _BRACKETS.findall(re.sub(r"\[[\[*?]\]", "", text))
    if any(low > high for each in groups for low, high in re.findall(r"^[!]?(.)-(.)$", each.lower())):
        raise InvalidInput("a range in brackets that runs backwards matches nothing")
    words = list(filter(_is_a_word, groups))
    if "*" in text or "?" in text or "[[]" in text:
        if words:
            raise InvalidInput(
                f"[{words[0]}] matches one of those characters; for the text, write [[]{words[0]}]"
            )
    elif words:
        return [glob.escape(text)], "the brackets are read as part of the name"
    elif groups:
        return [text, glob.escape(text)], "the brackets are read both as a choice and as part of the name"
    return [text], None


def doubt_about(rule: Rule) -> str | None:
    """Why a rule may not match what the user meant, or None if there is no such doubt."""
    if "/" in (rule.keyword or ""):
        return "rules match a file's name, which has no /, so this matches nothing"
    if "*" in (rule.keyword or ""):
        return "a keyword is taken to the letter, so its * matches only a *; give it as a glob of the name"
    if rule.sha256 or not (pattern := rule.name):  # beside a hash, the name is one file's own
        return None
    try:
        globs, _ = globs_for(pattern)
    except InvalidInput as error:
        return str(error) if _LOOKS_LIKE_A_NAME.search(pattern) or "/" in pattern else None
    return None if globs == [pattern] else f"a glob must fit the whole name; did you mean {globs[-1]!r}?"


def _is_a_word(group: str) -> bool:
    """Whether the text in a pair of brackets is a word, as in `[FLAC]`, and not a choice of characters.

    A choice is short, or made of ranges, or in order, as `[0123]` and `[aeiou]` are.
    """
    is_choice = (
        group[0] == "!" or re.fullmatch(r"(?:\w-\w)+[\W_]*|[\W_]+", group) or [*group] == sorted({*group})
    )
    return len(group) > 2 and not is_choice
