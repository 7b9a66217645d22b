"""The kinds of table, and which headings name which of their columns."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from peerd.base.errors import InvalidInput
from peerd.tables.report import quoted


class Headings(NamedTuple):
    """A role's headings. A usual one beats one that is made of known words: `date` beats `created_at`."""

    usual: str
    words: str


_RATER = Headings(
    "i from source rater src truster trustor fromnodeid viewer",
    "by reviewer sender voter author origin judge evaluator giver follower requester downloader",
)
_RATED = Headings(
    "j to target rated ratee dst trustee tonodeid provider",
    "dest destination tgt reviewee receiver recipient subject followee trusted uploader",
)
_VALUE = Headings(
    "v value rating weight score trust sign",
    "val w star stars ratings vote votes points verdict feedback pretrust pre local edge level",
)
_TIME = Headings(
    "time t timestamp date datetime when",
    "created creation at on ts stamp epoch unix unixts unixtime posted submitted day",
)
_PEER = Headings("i peer id node user", "name address account seed member key")
# These say nothing of which column it is, as in `source_id` and `Time (UTC)`.
_FILLER_WORDS = "id node peer user name address addr account key fid uid member vertex the of"
_TIME_FILLER_WORDS = "rated rating review vote utc gmt iso s sec seconds ms millis us ns"
_FILLERS, _TIME_FILLERS = frozenset(_FILLER_WORDS.split()), frozenset(_TIME_FILLER_WORDS.split())
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+")


class Kind(NamedTuple):
    """A kind of table: its columns' roles, in their usual order. The first `ids` of them name peers."""

    roles: Mapping[str, Headings]
    ids: int

    @property
    def id_roles(self) -> list[str]:
        return list(self.roles)[: self.ids]


RATINGS = Kind({"rater": _RATER, "rated": _RATED, "value": _VALUE, "time": _TIME}, 2)
PAIRS = Kind({"rater": _RATER, "rated": _RATED}, 2)
PRETRUST = Kind({"peer": _PEER, "value": _VALUE}, 1)


def squeezed(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def place_of(heading: str, header: Sequence[str]) -> int | None:
    """The first column with this heading, in any case and spacing."""
    return next((place for place, cell in enumerate(header) if squeezed(cell) == squeezed(heading)), None)


def is_usual(heading: str, names: Headings) -> bool:
    return squeezed(heading) in names.usual.split()


def is_a_heading(cell: str) -> bool:
    """Whether it is made of words that head such columns, as `user` and `id1` are."""
    return bool(found := words(cell)) and found <= _FILLERS.union(*map(_known, (_RATER, _RATED, _PEER)))


def named_columns(cells: Sequence[str], kind: Kind) -> dict[str, list[int]]:
    """For each role that the cells name, the columns that name it best."""
    found = {
        role: places
        for role, names in kind.roles.items()
        if (places := [place for place, cell in enumerate(cells) if is_usual(cell, names)])
    }
    for role, names in reversed([*kind.roles.items()]):
        taken = {place for places in found.values() for place in places}
        places = [place for place, cell in enumerate(cells) if place not in taken and _fits(cell, names)]
        if places and role not in found:
            found[role] = places
    return found


def chosen_columns(text: str, cells: Sequence[str], kind: Kind) -> dict[str, int]:
    """What `--columns` means under this header. Raises LookupError for a heading that it lacks."""
    items = [item.strip() for item in text.split(",")]
    headings = [cell.casefold() for cell in cells]
    if all("=" in item for item in items):
        pairs = [(role.strip(), column.strip()) for role, _, column in (i.partition("=") for i in items)]
    elif all(item.casefold() in headings or item.isdecimal() for item in items):
        pairs = list(zip([*kind.roles, *items], items, strict=False))
    elif all(item in ("", "-", "_") or _role(item, kind) for item in items):
        pairs = [(item, str(place)) for place, item in enumerate(items, 1) if item not in ("", "-", "_")]
    else:
        pairs = list(zip(kind.roles, items, strict=False))
    places: dict[str, int] = {}
    for name, column in pairs:
        if (role := _role(name, kind)) is None or role in places:
            raise InvalidInput(
                f"--columns: name each of {', '.join(kind.roles)} once, and not {quoted(name)}"
            )
        if column.isdecimal() and 0 < len(column) < 5 and int(column) > 0:
            places[role] = int(column) - 1
        elif not column.isdecimal() and headings.count(column.casefold()) == 1:
            places[role] = headings.index(column.casefold())
        else:
            raise LookupError(column)
    if len(set(places.values())) < len(places) or not set(kind.id_roles) <= set(places):
        raise InvalidInput(f"--columns: give the {' and the '.join(kind.id_roles)} a column each")
    return places


def _role(name: str, kind: Kind) -> str | None:
    return next((role for role, names in kind.roles.items() if is_usual(name, names)), None)


def words(heading: str) -> set[str]:
    return {word.casefold() for word in _WORD.findall(heading)}


def _known(names: Headings) -> set[str]:
    return {*names.usual.split(), *names.words.split()}


def _fits(heading: str, names: Headings) -> bool:
    found, known = words(heading), _known(names)
    if names is _TIME:
        found -= _TIME_FILLERS
    elif names is _RATER and "by" in found:  # `rated_by`
        return True
    elif names in (_RATER, _RATED):
        found -= _FILLERS
    stem = squeezed(heading).removesuffix("id")
    return (bool(found) and found <= known) or stem in known - {"rating", "vote"}  # `rating_id` is no value
