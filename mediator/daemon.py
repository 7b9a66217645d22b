"""The mediator and its API as one service."""

import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from sqlalchemy import URL

from mediator.api import routes
from mediator.service import Mediator
from mediator.settings import MediatorSettings
from mediator.store.database import MediatorDatabase, open_database
from mediator.store.engines import sqlite_file
from peerd.apikit.server import serve_api
from peerd.base.address import is_loopback
from peerd.base.errors import PeerdError
from peerd.base.logs import log
from peerd.base.paths import is_absent
from peerd.base.program.damage import check_present, check_same_key, sound_database
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_given_up, note_in_use
from peerd.base.program.openness import BY_SECRET, check_may_run_open, remember_closed, remember_open
from peerd.base.reserve import Reserve
from peerd.transport.identity import Identity
from peerd.transport.sockets import bound_address, listen_on
from peerd.transport.tls import make_contexts


@asynccontextmanager
async def daemon(settings: MediatorSettings, home: Home) -> AsyncIterator[Mediator]:
    async with AsyncExitStack() as stack:
        stack.enter_context(home.locked())
        secret = settings.secret()
        if secret is None:
            exposure = f"this mediator would listen on {settings.listen}"
            check_may_run_open(
                settings, home, None if is_loopback(settings.listen.host) else exposure, BY_SECRET
            )
        peers_sock = stack.enter_context(listen_on(settings.listen, "--listen"))
        api_sock = stack.enter_context(listen_on(settings.api, "--api"))
        identity, database = await stack.enter_async_context(_stored_state(settings, home))
        if secret is None:
            remember_open(settings, home)
        else:
            remember_closed(home)
        mediator = Mediator(settings, identity, bound_address(peers_sock), database)
        await stack.enter_async_context(
            mediator.server.serving(peers_sock, make_contexts(identity, secret).server)
        )
        api = await stack.enter_async_context(
            serve_api("peerd mediator", mediator, lambda: routes, api_sock, settings.api_host, home)
        )
        log.info(
            "serving",
            id=identity.id,
            listen=str(mediator.listen),
            api=api,
            rules=settings.rules,
            database=database.shown,
        )
        log.info(f"peers use it with: peerd run --mediator {identity.id}@HOST:{mediator.listen.port}")
        yield mediator


@asynccontextmanager
async def _stored_state(
    settings: MediatorSettings, home: Home
) -> AsyncIterator[tuple[Identity, MediatorDatabase]]:
    """The key and the database. One that the home has used and lost is named, and never made anew."""
    key = settings.key or home.key
    url = settings.database or URL.create("sqlite", database=str(home.mediator_database))
    file, reserve = sqlite_file(url), Reserve(home.path)
    check_present(home, key, *filter(None, [file]))
    note_given_up(home, *filter(is_absent, (home.key, home.mediator_database)))  # the settings name others
    async with AsyncExitStack() as stack:
        with reserve.lent():
            if file and not is_absent(file):
                with suppress(sqlite3.Error), sound_database(home, file):
                    pass  # any fault but damage is explained when the database is opened
            identity = _own_identity(home, key, settings.network)
            database = await stack.enter_async_context(open_database(url, identity.id, settings.rules))
        note_in_use(home, identity.id, key, file, settings.secret_file_in(home.path))
        reserve.refill()
        yield identity, database


def _own_identity(home: Home, key: Path, network: str) -> Identity:
    try:
        identity = Identity.stored_at(key, network)
    except PeerdError as error:
        raise PeerdError(f"{error}.\n{home.way_back(key)}") from error
    if key == home.key:
        check_same_key(home, identity.id)
    return identity
