"""Which network the mediator serves: an open one, one with a secret, or one that it has joined by a link."""

from mediator.settings import MediatorSettings
from peerd.base.address import is_loopback
from peerd.base.errors import InvalidInput
from peerd.base.logs import log
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_in_use
from peerd.base.program.openness import BY_LINK, BY_SECRET, check_may_run_open, remember_closed, remember_open
from peerd.network.invited.charter import Charter, check_not_lost
from peerd.network.invited.enrolment import check_charter, enter, own_identity
from peerd.transport.identity import Identity

_REDEEM_SECONDS = 15


def check_may_start(settings: MediatorSettings, home: Home) -> None:
    """Refuse settings that contradict the home's network, or would open it unasked. Nothing is written."""
    if binding := settings.invite or Charter.in_home(home):
        if "network" in settings.model_fields_set and settings.network != binding.network:
            raise InvalidInput(f"the invitation is to {binding.network!r}; leave --network out")
        return
    check_not_lost(home)
    if settings.secret() is None:
        exposure = (
            None if is_loopback(settings.listen.host) else f"this mediator would listen on {settings.listen}"
        )
        check_may_run_open(settings, home, exposure, f"{BY_LINK}; or {BY_SECRET}")


async def settle_network(settings: MediatorSettings, home: Home) -> tuple[Identity, Charter | None]:
    """Redeems `--invite`, and has the home remember whether it is closed."""
    if charter := Charter.in_home(home):
        check_charter(home, charter, own_identity(home, charter.scope, settings.key))
    if settings.invite:
        charter = await enter(home, settings.invite, _REDEEM_SECONDS, settings.key)
    identity = own_identity(home, charter.scope if charter else settings.network, settings.key)
    if charter:
        note_in_use(home, identity.id, home.charter)
        if settings.secret() is not None or settings.open:
            log.warning("this network is joined by invitation, so a network secret or --open has no effect")
    if charter or settings.secret() is not None:
        remember_closed(home)
    else:
        remember_open(settings, home)
    return identity, charter
