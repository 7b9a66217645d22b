"""The mediator and its API as one service."""

import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from sqlalchemy import URL

from mediator.api import routes
from mediator.membership import check_may_start, settle_network
from mediator.service import Mediator
from mediator.settings import MediatorSettings
from mediator.store.database import MediatorDatabase, open_database
from mediator.store.engines import sqlite_file
from peerd.apikit.server import serve_api
from peerd.base.logs import log
from peerd.base.paths import is_absent
from peerd.base.program.damage import check_present, sound_database
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_given_up, note_in_use
from peerd.base.reserve import Reserve
from peerd.base.tasks import Tasks
from peerd.network.access import Access
from peerd.network.invited.enrolment import own_identity
from peerd.network.invited.roll_sync import RollKeeper
from peerd.transport.sockets import bound_address, listen_on
from peerd.transport.tls import make_contexts


@asynccontextmanager
async def daemon(settings: MediatorSettings, home: Home) -> AsyncIterator[Mediator]:
    async with AsyncExitStack() as stack:
        stack.enter_context(home.locked())
        check_may_start(settings, home)
        peers_sock = stack.enter_context(listen_on(settings.listen, "--listen"))
        api_sock = stack.enter_context(listen_on(settings.api, "--api"))
        database = await stack.enter_async_context(_stored_state(settings, home))
        identity, charter = await settle_network(settings, home)
        tasks, secret = Tasks(), None if charter else settings.secret()
        access = Access("open" if secret is None else "secret")
        if charter:
            access = keeper = RollKeeper(charter, home, identity, tasks)
            stack.push_async_callback(keeper.save)
        mediator = Mediator(settings, identity, access, bound_address(peers_sock), database)
        mediator.start(await stack.enter_async_context(tasks))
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
        if settings.pretrust and not mediator.rules.anchors:
            log.warning(f"--pretrust has no effect under --rules {settings.rules}")
        yield mediator


@asynccontextmanager
async def _stored_state(settings: MediatorSettings, home: Home) -> AsyncIterator[MediatorDatabase]:
    """The database. If the home has lost it or its key, that is named, and never made anew."""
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
            identity = own_identity(home, "", key)
            database = await stack.enter_async_context(open_database(url, identity.id, settings.rules))
        note_in_use(home, identity.id, key, file, settings.secret_file_in(home.path))
        reserve.refill()
        yield database
