"""Whether a file matches a query. The provider and the searcher both check, so neither trusts the other."""

from enum import IntEnum, auto

from peerd.base.text import fold
from peerd.base.words import plain, words_in
from peerd.protocol.messages import Offer, Query


class Fit(IntEnum):
    """How a query's words fit a file, the closest fit first."""

    PATH = auto()  # the words are the last components of the path
    SPELLING = auto()  # the words are in the name, with the same accents
    NAME = auto()
    FOLDER = auto()  # some of the words are only in the folders' names


def fit_of(offer: Offer, query: Query) -> Fit | None:
    name = fold(offer.name)
    if not (
        query.sha256 in (None, offer.sha256)
        and (query.name is None or fold(query.name) == name)
        and query.min_size <= offer.size
        and (query.max_size is None or offer.size <= query.max_size)
        and (not query.extensions or name.endswith(endings_of(query)))
    ):
        return None
    if all(word in name for word in fold(query.words or "").split()):
        return Fit.SPELLING
    words, path = words_in(query.words or ""), plain(offer.path)
    if not words or not all(word in path for word in words):
        return None
    if "/" in (query.words or "") and ends_with(offer.path, query.words or ""):
        return Fit.PATH
    return Fit.NAME if all(word in plain(offer.name) for word in words) else Fit.FOLDER


def endings_of(query: Query) -> tuple[str, ...]:
    return tuple("." + fold(each) for each in query.extensions)


def ends_with(path: str, typed: str) -> bool:
    return f"/{plain(path)}".endswith(f"/{plain(typed).strip('/')}")


def closest_folders(paths: list[str], typed: str) -> list[str]:
    """The folders that `typed` means.

    That is the exact path; or else the topmost paths that end in it; or else the topmost paths that have all
    its words.
    """
    whole, words = typed.strip("/"), words_in(typed)
    spelt = {path: plain(path) for path in paths}
    fitting = {path for path in paths if words and all(word in spelt[path] for word in words)}
    return sorted(
        [path for path in paths if path == whole]
        or [path for path in fitting if spelt[path] == plain(whole)]
        or _topmost({path for path in fitting if ends_with(path, typed)})
        or _topmost(fitting)
    )


def _topmost(paths: set[str]) -> list[str]:
    return [path for path in paths if path.rpartition("/")[0] not in paths]
