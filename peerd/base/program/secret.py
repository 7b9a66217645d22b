"""What may be wrong with a network secret. It is never changed for that, since it is the network's key."""

import math
import re

MAKE_ONE = "make a good one with `openssl rand -hex 32`, and give it to every peer"

_ENOUGH_BITS = 60  # whoever connects can test guesses at leisure, though scrypt makes each one slow
_WORD_BITS = 13
_ROWS = ("01234567890", "abcdefghijklmnopqrstuvwxyz", "qwertyuiop", "asdfghjkl", "zxcvbnm")
_COMMON = (
    "correct.?horse.?battery.?staple|p[a@]ss(?:w[o0]rd|phrase)|secret|change.?(?:me|this|it)|letmein|iloveyou|"
    "welcome|example|default|network|peerd|admin|family|friends|super|"
    + "|".join(
        row[at : at + size] for row in _ROWS for size in range(26, 3, -1) for at in range(len(row) - size + 1)
    )
)


def doubts_about(secret: str) -> list[str]:
    doubts = {
        "is short or easy to guess": _bits(secret) < _ENOUGH_BITS,
        "has characters beyond ASCII, which can be spelt in two ways that look alike and make two networks": (
            not secret.isascii()
        ),
        "has several lines, and all of them count, comments too": "\n" in secret,
        "is in quotes, which count as part of it": bool(re.fullmatch("[\"'“‘].*[\"'”’][,;]*", secret)),
        "begins with a setting's name, which counts as part of it": bool(
            re.match(r"(?i)[\w -]*secret *[=:]", secret)
        ),
    }
    return [f"the network secret {doubt}" for doubt, holds in doubts.items() if holds]


def _bits(secret: str) -> float:
    """A generous guess at its entropy. Repeats are free, and common words and rows of keys nearly so."""
    text = re.sub(r"(.{3,}?)\1+|(.)\2{2,}", r"\1\2", secret[:256])
    text, common = re.subn(_COMMON, " ", text, flags=re.IGNORECASE)
    bits = common * _WORD_BITS / 2
    for part in re.split(r"[\W_]+", text):
        words = re.findall(r"[A-Z]?[a-z]+", part)
        if re.fullmatch(r"(?:[A-Z][a-z]{2,11}|^[a-z]{1,12})+\d{0,4}", part):
            bits += sum(min(_WORD_BITS, 4.7 * len(word)) for word in words) + 6 * part[-1].isdecimal()
        else:
            bits += len(part) * math.log2(10 if part.isdecimal() else 16 if len(set(part)) <= 16 else 62)
    return bits + 3 * len(set(re.findall(r"[^\w\s.-]", text)))
