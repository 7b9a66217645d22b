"""Calling the local daemon. The standard library starts faster than aiohttp, and knows no proxies."""

import functools
import http.client
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from peerd.base.errors import Busy, InvalidInput, OwnFault, PeerdError, error_for
from peerd.base.program.command import home_option
from peerd.base.program.home import Home
from peerd.base.program.output import Document, json_option
from peerd.base.text import path_text

PEER, MEDIATOR = "peerd", "peerd-mediator"
_TIMEOUT_SECONDS = 300
_START_SECONDS = 15


class DaemonGone(PeerdError):
    pass


class Api:
    def __init__(self, home: Home, program: str = PEER) -> None:
        if (stored := _program_by_files(home)) in (None, program):
            self._absent = (
                f"no daemon is running in {home.path}; "
                f"start one with `{program} run`, or pick another with --home"
            )
        else:
            self._absent = f"{_instead(stored, home)}. It is not running; `{stored} run` starts it"
        _await_start(home)
        try:
            found = json.loads(home.api_file.read_bytes())
            self.url, self.token = str(found["url"]), str(found["token"])
        except FileNotFoundError:
            raise PeerdError(self._absent) from None
        except (ValueError, KeyError, TypeError):
            raise PeerdError(
                f"{home.api_file} is damaged; restart the daemon, which writes it anew"
            ) from None
        if not home.is_locked():  # a crash left api.json, and another program may have the port by now
            raise PeerdError(self._absent)
        if (running := self._program_by_status()) != program:
            raise InvalidInput(_instead(running, home))

    def _program_by_status(self) -> str:
        try:
            return MEDIATOR if "gate_cap" in self.call("GET", "/v1/status") else PEER
        except (Busy, OwnFault):  # only a mediator's status needs its database
            return MEDIATOR

    def call(self, method: str, path: str, body: Document | None = None, /, **query: object) -> Document:
        target = path + (
            "?" + urlencode({name: path_text(str(value)) for name, value in query.items()}) if query else ""
        )
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=_TIMEOUT_SECONDS)
        try:
            connection.request(method, target, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            document: Document = json.load(response)
        except (OSError, http.client.HTTPException, ValueError):
            raise DaemonGone(
                f"the daemon at {self.url} did not answer; it has stopped or is stuck. Its log may say why"
            ) from None
        finally:
            connection.close()
        if response.status >= 400:
            raise error_for(document.get("code"), document.get("detail", f"HTTP status {response.status}"))
        return document

    def listing(self, path: str, /, *summed: str, **query: object) -> Document:
        """All pages of a list as one. The `summed` fields are added up, and the others are the first's."""
        document = next(pages := self.pages(path, **query))
        for page in pages:
            for name in ("items", *summed):
                document[name] += page[name]
        return document | {"next": None}

    def pages(self, path: str, /, **query: object) -> Iterator[Document]:
        yield (page := self.call("GET", path, None, **query))
        while page["next"]:
            yield (page := self.call("GET", path, None, **query, after=page["next"]))


def _await_start(home: Home) -> None:
    until = time.monotonic() + _START_SECONDS
    if home.is_starting():
        print("Waiting for the daemon to start...", file=sys.stderr)
    while home.is_starting():
        if time.monotonic() > until:
            raise PeerdError(f"the daemon in {home.path} is still starting; try again, or see its log")
        time.sleep(0.05)


def _program_by_files(home: Home) -> str | None:
    """None if they do not tell: a mediator on PostgreSQL keeps no state in its home."""
    found = [
        program
        for program, state in ((PEER, home.database), (MEDIATOR, home.mediator_database))
        if os.path.exists(state)
    ]
    return found[0] if len(found) == 1 else None


def _instead(program: str | None, home: Home) -> str:
    whose = "a mediator's" if program == MEDIATOR else "a peer's"
    command = f"{program} status {home.flag}"
    return f"{home.path} is {whose} home; type `{command}`, or see `{program} --help`"


def segment(text: str) -> str:
    """A user's text as one part of a path."""
    if not text.strip("."):
        raise InvalidInput(f"{text!r} is not an id or a name")
    return quote(path_text(text), safe="")


def client_command(function: Callable[..., None], program: str = PEER) -> Callable[..., None]:
    """Adds --home and --json, and passes the daemon's API as the first argument."""

    @home_option
    @json_option
    @functools.wraps(function)
    def with_api(home: Path | None, **arguments: Any) -> None:
        function(Api(Home.of(program, home), program), **arguments)

    return with_api
