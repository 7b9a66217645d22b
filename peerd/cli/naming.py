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
from peerd.base.program.output import note

# Not in a command that is there to be copied, and not in a path.
_SHORT_ID = re.compile(r"(?<!--from )(?<!peerd trust )(?<![\w/.-])[a-z2-7]{10}(?![\w/-]|\.\w)")


def named(api: Api, text: str) -> str:
    """A sentence of the daemon's, with the name after each id in it."""
    return _SHORT_ID.sub(lambda found: label(api, found[0]), text)


def label(api: Api, peer: str) -> str:
    name = names_at(api).get(short(peer))
    return f"{short(peer)} ({name})" if name else short(peer)


@functools.lru_cache(maxsize=1)
def names_at(api: Api) -> dict[str, str]:
    with suppress(PeerdError):
        peers = [api.call("GET", "/v1/status"), *api.listing("/v1/peers")["items"]]
        return {short(each["id"]): each["name"] for each in peers if each.get("name")}
    return {}


def note_expulsion(api: Api) -> bool:
    """Whether this peer has been expelled. That is then why it reaches no one."""
    with suppress(PeerdError):
        for problem in api.call("GET", "/v1/status")["problems"]:
            if problem["code"] == "expelled":
                note(named(api, f"No member answers: {problem['detail']}; {problem['remedy']}."))
                return True
    return False


def client_command(function: Callable[..., None]) -> Callable[..., None]:
    """A command for a peer's daemon, whose errors have names too."""

    @functools.wraps(function)
    def with_names(api: Api, **arguments: Any) -> None:
        try:
            function(api, **arguments)
        except PeerdError as error:
            error.args = (named(api, str(error)),)
            raise

    return client.client_command(with_names)
