"""Which network a home is in and what it is called there, from its settings and what it remembers."""

from peerd.base.address import Address, is_loopback
from peerd.base.errors import InvalidInput
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_given_up
from peerd.base.program.openness import (
    BY_LINK,
    BY_SECRET,
    check_may_run_open,
    has_been_in_a_network,
    open_refusal,
    remember_closed,
    remember_open,
)
from peerd.network.access import Kind
from peerd.network.invited.charter import Charter, check_not_lost
from peerd.network.invited.enrolment import adopt, check_charter, enter, found, own_identity
from peerd.network.timers import PRESETS
from peerd.node.settings import Settings
from peerd.store import state
from peerd.store.database import Database


def kind_of_network(settings: Settings, home: Home) -> Kind:
    """Of the network that this start leads into. It changes nothing, and raises if the start is refused."""
    charter = Charter.in_home(home)
    if binding := settings.invite or (None if charter and charter.is_provisional else charter):
        _check_fits_invitations(settings, binding.network)
        return "invitation"
    if charter is None:
        check_not_lost(home)
    if settings.secret() is not None:
        return "secret"
    if not settings.open:
        if settings.join or settings.mediator:
            if charter:
                flag = "--join" if settings.join else "--mediator"
                raise open_refusal(f"{flag} leads to another network, with no secret", _closed_ways(settings))
        elif charter or (_listens_beyond_loopback(settings) and not has_been_in_a_network(home)):
            _check_fits_invitations(settings, (charter or settings).network)
            return "invitation"
    check_may_run_open(settings, home, _exposure(settings, home), _closed_ways(settings))
    return "open"


def _check_fits_invitations(settings: Settings, network: str) -> None:
    if "network" in settings.model_fields_set and settings.network != network:
        raise InvalidInput(
            f"this home's network is {network!r}, not {settings.network!r}; leave --network out"
        )


def _listens_beyond_loopback(settings: Settings) -> bool:
    return settings.listen is not None and not is_loopback(settings.listen.host)


def _exposure(settings: Settings, home: Home) -> str | None:
    """How this start reaches beyond loopback. A peer that only dials out is reached too, through a relay."""
    ways = [
        *(("join", each) for each in settings.join),
        ("use the mediator at", settings.mediator.address if settings.mediator else None),
        ("listen on", settings.listen),
        ("advertise", settings.advertise),
    ]
    who = "this home has run in an open network, and" if has_been_in_a_network(home) else "this peer"
    return next((f"{who} would {verb} {at}" for verb, at in ways if at and not is_loopback(at.host)), None)


def _closed_ways(settings: Settings) -> str:
    if settings.join or settings.mediator:
        return f"{BY_LINK}; or {BY_SECRET}"
    return f"found a network with `peerd init`; or {BY_LINK}; or {BY_SECRET}"


def where_to_listen(settings: Settings, home: Home) -> Address:
    """Only members get in by invitation, so such a network listens on IPv6 too by default."""
    assert settings.listen
    is_invited = kind_of_network(settings, home) == "invitation"
    is_chosen = "listen" in settings.model_fields_set
    return Address("::", settings.listen.port) if is_invited and not is_chosen else settings.listen


async def settle_network(settings: Settings, home: Home) -> tuple[Settings, Charter | None]:
    """Redeems `--invite`, and stores nothing else. Returns the settings as the network has them."""
    charter = Charter.in_home(home)
    identity = own_identity(home, charter.scope if charter else "")
    if charter or settings.listen is None:
        check_charter(home, charter, identity)
    if settings.listen:
        is_invited = kind_of_network(settings, home) == "invitation"
        charter = await _charter_for(settings, home, identity.id) if is_invited else None
    if charter is None:
        return settings, None
    return settings.model_copy(update={"network": charter.network}), charter


async def _charter_for(settings: Settings, home: Home, me: str) -> Charter:
    if settings.secret() is not None or settings.open:
        log.warning("this network is joined by invitation, so a network secret or --open has no effect")
    if settings.invite:
        return await enter(home, settings.invite, PRESETS[settings.preset].request)
    return Charter.in_home(home) or Charter(network=settings.network, founder=me, provisional=True)


def remember_network(settings: Settings, home: Home, kind: Kind) -> None:
    """Called once the node runs, so that a start that fails leaves the home in the network that it was in."""
    charter = Charter.in_home(home)
    if kind == "invitation":
        adopt(home, charter or found(home, settings.network, provisional=True))
        return
    if kind == "open":
        remember_open(settings, home)
    else:
        remember_closed(home)
    if charter:
        note_given_up(home, home.charter)
        home.charter.unlink()
        log.info("left the network that this home had founded, which had no members; its links are void")


async def with_name(settings: Settings, database: Database) -> Settings:
    """An empty name takes back the one that is remembered."""
    name = await database.run(state.get, "name")
    if settings.name not in (None, name):
        await database.run_with_reserve(state.put, "name", name := settings.name)
    return settings.model_copy(update={"name": name or None})
