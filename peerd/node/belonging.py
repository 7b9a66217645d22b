"""Which network a home is in and what it is called there, from its settings and what it remembers."""

from peerd.base.address import Address
from peerd.base.errors import InvalidInput
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.network.invited.charter import Charter
from peerd.network.invited.entering import enter
from peerd.network.timers import PRESETS
from peerd.node.settings import Settings
from peerd.store import state
from peerd.store.database import Database


async def settle_network(settings: Settings, home: Home) -> tuple[Settings, Charter | None]:
    """Redeems `--invite`, if nothing stands in the way. Returns the settings as that network has them."""
    charter, link = Charter.in_home(home), settings.invite
    if (known := link or charter) is None:
        home.stay_closed(has_secret=settings.secret() is not None, may_open=settings.open)
        return settings, None
    if "network" in settings.model_fields_set and settings.network != known.network:
        raise InvalidInput(
            f"this home's network is {known.network!r}, not {settings.network!r}; leave --network out"
        )
    if settings.mediator:
        raise InvalidInput(
            "leave --mediator out: it knows nothing of invitations, and would list files to outsiders"
        )
    if settings.secret() is not None:
        log.warning("this network is joined by invitation, so the network secret has no effect")
    if link:
        charter = await enter(home, link, PRESETS[settings.preset].request)
    assert charter
    changes = {"network": charter.network, "pretrust": [charter.founder, *settings.pretrust]}
    return settings.model_copy(update=changes), charter


def where_to_listen(settings: Settings, home: Home) -> Address:
    """Only members get in by invitation, so IPv6 too is open by default."""
    is_invited = settings.invite or Charter.in_home(home)
    is_chosen = "listen" in settings.model_fields_set
    return Address("::", settings.listen.port) if is_invited and not is_chosen else settings.listen


async def with_name(settings: Settings, database: Database) -> Settings:
    """An empty name takes back the one that is remembered."""
    if settings.name is not None:
        await database.run(state.put, "name", settings.name)
    return settings.model_copy(update={"name": await database.run(state.get, "name") or None})
