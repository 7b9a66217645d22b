"""The other peers: who they are, how they are reached, and inviting them."""

from time import monotonic

from pydantic import Field

from peerd.api.roles import no_roll
from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.ids import tag_of
from peerd.network.access import Role
from peerd.network.invited.inviter import Inviter
from peerd.network.invited.link import Link
from peerd.network.invited.powers import Action
from peerd.network.membership import Member
from peerd.node.node import Node
from peerd.trust.pushsum.exclusions import EXPLANATIONS, Cause, Exclusion

routes = Routes()
_DAY = 86_400


class Excluded(Model):
    cause: Cause
    reason: str
    seconds_left: float
    times: int = Field(description="How often this has happened so far. Each time lasts four times as long.")


class Peer(Model):
    id: str
    name: str | None = Field(description="The name that the peer gives itself. This is only a claim.")
    role: Role
    expelled: bool
    actions: list[Action] = Field(description="What this peer's own role allows it to do to the peer.")
    invited_by: str | None
    chain: list[str] = Field(description="The chain of inviters, from the founder down to the peer's own.")
    relayed: bool = Field(description="Whether calls to the peer go through a relay.")
    address: str | None
    alive: bool
    last_seen: int | None = Field(description="When this peer last heard from it, in Unix seconds.")
    dialable: bool
    neighbour: bool
    dropped: Excluded | None = Field(
        description="Set while the peer is dropped for forging. This is no verdict."
    )
    avoided: Excluded | None = Field(description="Set while the peer's halves are avoided. It may be honest.")


class PeerQuery(Paging):
    expelled: bool = Field(False, description="Also list those who have been expelled, after the others.")


class NewInvitation(Body):
    seconds: float = Field(7 * _DAY, ge=1, le=366 * _DAY, description="How long the invitation is valid.")


class Invitation(Model):
    link: str = Field(description="The link, which admits the first peer that redeems it.")
    expires: int = Field(description="When the invitation expires, in Unix seconds.")
    warning: str | None = Field(description="Why a friend elsewhere may be unable to redeem it.")


class OneName(Model):
    name: str = Field(min_length=1, max_length=limits.NAME_CHARS)


class FreedName(OneName):
    peer: str


@routes.add("GET", "/v1/peers", open=True)
async def peers(node: Node, params: PeerQuery) -> Page[Peer]:
    """The known peers, live ones first. In a network that is joined by invitation, every member is listed."""
    neighbours = {member.id for member in node.directory.neighbours()}
    seats = node.inviter.roll.members if node.inviter else {}
    actions = node.administration.actions() if node.administration else {}
    expelled, met = node.directory.expelled, node.directory.membership.members
    listed = node.directory.everyone() | set(expelled if params.expelled else ()) if node.listen else ()
    known = (met.get(peer) or Member(peer, b"") for peer in listed)
    members, cursor = params.cut(
        sorted(known, key=lambda each: (each.id in expelled, not each.alive, each.id))
    )
    excluded = node.aggregator.machine.exclusions.current(monotonic())
    items = [
        Peer(
            id=member.id,
            name=node.names.of(member.id),
            role=node.access.role_of(member.id),
            expelled=member.id in expelled,
            actions=actions.get(member.id, []),
            invited_by=node.access.inviter_of(member.id),
            chain=[each.member for each in seat.chain[:-1]] if (seat := seats.get(member.id)) else [],
            relayed=node.directory.is_relayed(member.id),
            address=str(address) if (address := member.ways.address or member.joined_at) else None,
            alive=member.alive,
            last_seen=node.directory.last_seen.of(member.id),
            dialable=member.dialable,
            neighbour=member.id in neighbours,
            dropped=_shown(excluded.get(tag_of(member.id)), dropped=True),
            avoided=_shown(excluded.get(tag_of(member.id)), dropped=False),
        )
        for member in members
    ]
    return Page[Peer](items=items, next=cursor)


@routes.add("POST", "/v1/invitations", status=201)
async def invite(node: Node, body: NewInvitation) -> Invitation:
    """Make a link that admits one peer. This peer must be running when it is redeemed."""
    link = await _inviter(node).invite(body.seconds)
    warning = _doubt_about(link, node)
    return Invitation(link=link.text(), expires=link.guest.expires, warning=warning)


@routes.add("DELETE", "/v1/names/{name}")
async def forget_name(node: Node, params: OneName) -> FreedName:
    """Free a name that you have used, so that it can stand for another peer."""
    return FreedName(name=params.name, peer=await node.names.forget(params.name))


def _inviter(node: Node) -> Inviter:
    if node.inviter is None:
        raise no_roll(node)
    return node.inviter


def _shown(exclusion: Exclusion | None, *, dropped: bool) -> Excluded | None:
    if exclusion is None or exclusion.dropped != dropped:
        return None
    cause, until, drops, avoidances = exclusion
    left = round(max(0.0, until - monotonic()), 3)
    return Excluded(
        cause=cause, reason=EXPLANATIONS[cause], seconds_left=left, times=drops if dropped else avoidances
    )


def _doubt_about(link: Link, node: Node) -> str | None:
    reach, mapping = node.reach, node.reach.mapper.mapping
    if reach.state == "no":
        doubt = (
            "This peer cannot be dialled from outside, and has no relay. The link works only in this home."
        )
    elif reach.state == "unknown" and not mapping.address:
        doubt = f"The link works if your friend can reach {', '.join(map(str, link.inviter.addresses))}."
    else:
        return None
    if mapping.state == "failed":
        return f"{doubt} No port is mapped, since {mapping.detail}. To mend that, {mapping.remedy}."
    return (
        f"{doubt} Behind a router, {reach.remedy}."
        if mapping.address or not node.settings.advertise
        else doubt
    )
