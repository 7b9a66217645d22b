"""How a home enters a network of invited members: by founding it, or by redeeming a link."""

import time
from pathlib import Path

from peerd.base.errors import Conflict, InvalidInput, PeerdError, Refused, error_for
from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.program.damage import check_same_key
from peerd.base.program.home import Home
from peerd.base.program.manifest import note_in_use
from peerd.base.program.openness import remember_closed
from peerd.network.invited.charter import WAY_BACK, Charter, check_not_lost
from peerd.network.invited.link import Link, check_expiry
from peerd.network.invited.roll import Roll
from peerd.protocol.invitations import REDEEM, Redemption, RollEntries, consent_to
from peerd.transport.client import Client
from peerd.transport.errors import PeerError, Rejected
from peerd.transport.identity import Identity
from peerd.transport.tls import make_contexts


def own_identity(home: Home, scope: str, key: Path | None = None) -> Identity:
    """The home's key, or the one in the file `key`. It is made if it is new."""
    key = key or home.key
    try:
        identity = Identity.stored_at(key, scope)
    except PeerdError as error:
        raise PeerdError(f"{error}.\n{home.way_back(key)}") from error
    if key == home.key:
        check_same_key(home, identity.id)
    return identity


def check_charter(home: Home, charter: Charter | None, identity: Identity) -> None:
    """Raises if the charter is lost, or has a fault that leaves it well-formed, such as a wrong letter."""
    if charter is None:
        return check_not_lost(home)
    try:
        roll = charter.roll_for(identity)
        for entry in roll.lapsed.values():
            entry.verify(identity)
    except InvalidInput as error:
        raise PeerdError(f"{home.charter} is damaged: {error}.\n{WAY_BACK}") from None
    stored = {each.id for each in charter.roll.all()}
    if stored - roll.entries.keys() or (charter.is_memberless and charter.founder != identity.id):
        raise PeerdError(f"{home.charter} is damaged: it does not fit its founder.\n{WAY_BACK}")
    return None


def found(home: Home, network: str, *, is_chosen: bool = False, provisional: bool = False) -> Charter:
    """A founder's home stays as it is, except that a provisional network can still get another name."""
    me = own_identity(home, "").id
    charter = Charter.in_home(home)
    if charter and charter.is_provisional:
        charter = Charter(network=network if is_chosen else charter.network, founder=me)
    elif charter is None:
        charter = Charter(network=network, founder=me, provisional=provisional)
    elif charter.founder != me or charter.roll.hand_overs or (is_chosen and network != charter.network):
        raise Conflict(_already_in(charter, home))
    charter.save(home)
    adopt(home, charter)
    return charter


def adopt(home: Home, charter: Charter) -> None:
    """Have the home remember that it is closed, and needs its key and its charter."""
    remember_closed(home)
    note_in_use(home, own_identity(home, charter.scope).id, home.key, home.charter)


async def enter(home: Home, link: Link, timeout: float, key: Path | None = None) -> Charter:
    """A member leaves the link unused. A founder without members gives up its own network for the link's."""
    ways = [(each.peer, list(map(str, each.addresses))) for each in (link.inviter, *link.inviter.relays)]
    fresh = Charter.model_validate({"network": link.network, "founder": link.founder, "entrance": ways})
    charter = Charter.in_home(home) or fresh
    if charter.scope != fresh.scope:
        if not charter.is_memberless:
            raise Conflict(_already_in(charter, home))
        charter = fresh
    identity = own_identity(home, charter.scope, key)
    roll = charter.roll_for(identity)
    # An expelled peer may still be started with its old link. It runs, since its expulsion may yet lapse.
    grants = RollEntries.of([*roll.grants, *roll.lapsed.values()]).grants
    is_spent = any(each.member == identity.id and each.link == link.guest.link for each in grants)
    if identity.id not in roll.members and not is_spent:
        await _redeem(link, identity, roll, timeout)
        charter = fresh.with_roll(roll)
        charter.save(home)
        log.info("the invitation is redeemed", network=link.network, inviter=short(link.inviter.peer or ""))
    return charter


async def _redeem(link: Link, identity: Identity, roll: Roll, timeout: float) -> None:
    check_expiry(link.guest, time.time())
    inviter = link.inviter.peer or ""
    consent = consent_to(inviter, link.guest.link, identity)
    request = Redemption(guest=link.guest, token=link.token, consent=consent)
    async with Client(make_contexts(identity, None).client, timeout) as client:
        try:
            roll.merge(await client.call(link.inviter._replace(guest=link.guest), REDEEM, request), inviter)
        except Rejected as error:
            raise error_for(error.code, str(error)) from None
        except PeerError as error:
            raise PeerdError(
                f"cannot reach the inviter ({error}). The link is not used up: try again while its peerd "
                "is running, or ask for a new link if it has moved"
            ) from None
        except InvalidInput as error:
            raise Refused(f"the inviter's grant is forged: {error}") from None
    if identity.id not in roll.members:
        raise Refused("the inviter is no longer a member of that network; ask another member for a link")


def _already_in(charter: Charter, home: Home) -> str:
    return (
        f"{home.path} belongs to the network {charter.network!r}, founded by {short(charter.founder)}. "
        "A home is in one network; give the other one its own --home"
    )
