"""The mediator and its API as one service."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from sqlalchemy import URL

from mediator.api import routes
from mediator.service import Mediator
from mediator.settings import Settings
from mediator.store.database import open_database
from peerd.apikit.server import serve_api
from peerd.base.address import is_loopback
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.program.openness import BY_SECRET, check_may_run_open, remember_closed, remember_open
from peerd.wire.identity import Identity
from peerd.wire.sockets import bound_address, listen_on
from peerd.wire.tls import make_contexts


@asynccontextmanager
async def daemon(settings: Settings, home: Home) -> AsyncIterator[Mediator]:
    async with AsyncExitStack() as stack:
        stack.enter_context(home.locked())
        secret = settings.secret()
        if secret is None:
            exposure = (
                None
                if is_loopback(settings.listen.host)
                else f"this mediator would listen on {settings.listen}"
            )
            check_may_run_open(settings, home, exposure, BY_SECRET)
        peers_sock = stack.enter_context(listen_on(settings.listen, "--listen"))
        api_sock = stack.enter_context(listen_on(settings.api, "--api"))
        identity = Identity.stored_at(settings.key or home.key, settings.network)
        url = settings.database or URL.create("sqlite", database=str(home.mediator_database))
        database = await stack.enter_async_context(open_database(url, identity.id, settings.rules))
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
