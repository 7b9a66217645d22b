"""Opening what a node needs for as long as it runs: its database, its key and its listening socket."""

import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from peerd.base.paths import may_be_there
from peerd.base.program.home import Home
from peerd.network.invited.charter import Charter
from peerd.node.folders import check_folders, folders_in, secrets_of
from peerd.node.network_choice import settle_network, where_to_listen, with_name
from peerd.node.remembered import with_remembered
from peerd.node.settings import Settings
from peerd.share.config import begin_new_home
from peerd.share.rule import Secrets
from peerd.store.database import Database, open_database
from peerd.store.relocation import follow_home
from peerd.transport.identity import Identity
from peerd.transport.sockets import listen_on
from peerd.transport.tls import Contexts, make_contexts


@dataclass(frozen=True)
class Resources:
    settings: Settings  # this start's, completed by those that the home remembers
    identity: Identity
    secrets: Secrets
    charter: Charter | None  # None unless the network is joined by invitation
    listener: socket.socket | None  # None under `--listen off`
    database: Database
    tls: Contexts


@asynccontextmanager
async def open_resources(settings: Settings, home: Home) -> AsyncIterator[Resources]:
    """The caller must hold the home's lock."""
    check_folders(settings, home)
    secret = settings.secret()
    async with AsyncExitStack() as stack:
        is_new = not may_be_there(home.database)
        database = await stack.enter_async_context(open_database(home.database))
        # guard (always): a released home hides its folders
        if is_new:
            await database.run(begin_new_home)
        await database.run_with_reserve(follow_home, bytes(home.path), folders_in(home))
        settings = await with_remembered(settings, database)
        listener = None
        if settings.listen:
            listener = stack.enter_context(listen_on(where_to_listen(settings, home), "--listen"))
        settings, charter = await settle_network(await with_name(settings, database), home)
        identity = Identity.stored_at(home.key, charter.scope if charter else settings.network)
        tls = make_contexts(identity, None if charter else secret)
        secrets = secrets_of(settings, home, secret)
        yield Resources(settings, identity, secrets, charter, listener, database, tls)
