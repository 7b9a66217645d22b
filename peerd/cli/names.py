"""Showing peers' names beside their ids. The id comes first, since the name is only a claim."""

import functools
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from peerd.base.errors import PeerdError
from peerd.base.ids import short
from peerd.base.program import client
from peerd.base.program.client import Api
from peerd.base.program.output import Document, note

# A short id, except in a path or in a command that the user is meant to copy.
_SHORT_ID = re.compile(r"(?<!--from )(?<!peerd trust )(?<![\w/.-])[a-z2-7]{10}(?![\w/-]|\.\w)")


def named(api: Api, text: str) -> str:
    """Add the peer's name after each short id in a text from the daemon."""
    return _SHORT_ID.sub(lambda found: label(api, found[0]), text)


def label(api: Api, peer: str) -> str:
    name = names_at(api).get(short(peer))
    return f"{short(peer)} ({name})" if name else short(peer)


@functools.lru_cache(maxsize=1)
def names_at(api: Api) -> dict[str, str]:
    with suppress(PeerdError):
        peers = [api.call("GET", "/v1/status"), *api.listing("/v1/peers", expelled=True)["items"]]
        return {short(each["id"]): each["name"] for each in peers if each.get("name")}
    return {}


def note_problem(api: Api, problem: Document) -> None:
    note(f"Problem: {named(api, problem['detail'])}. To mend it: {problem['remedy']}.")


def note_expulsion(api: Api) -> bool:
    """Tell the user if this peer has been expelled, which explains why no one answers.

    Returns whether it was.
    """
    with suppress(PeerdError):
        for problem in api.call("GET", "/v1/status")["problems"]:
            if problem["code"] == "expelled":
                note(named(api, f"No member answers: {problem['detail']}; {problem['remedy']}."))
                return True
    return False


def client_command(function: Callable[..., None]) -> Callable[..., None]:
    """Like `client.client_command`, but an error's text also gets the peers' names."""

    @functools.wraps(function)
    def with_names(api: Api, **arguments: Any) -> None:
        try:
            function(api, **arguments)
        except PeerdError as error:
            error.args = (named(api, str(error)),)
            raise

    return client.client_command(with_names)
