"""The routes that a member's role opens: expelling, choosing admins, and handing over."""

from collections.abc import Awaitable, Callable

from pydantic import Field

from peerd.apikit.routes import Body, Model, Page, Paging, Routes
from peerd.base import limits
from peerd.base.errors import Conflict
from peerd.network.access import Role
from peerd.network.invited.administration import Administration, Outcome
from peerd.node.node import Node

routes = Routes()
_DELIVERED = "Whether another member has been told, so that the change spreads even if this peer stops."


class NewExpulsion(Body):
    peer: str = Field(min_length=1, max_length=52)
    keep: list[str] = Field([], max_length=limits.KEPT_GRANTS, description="The peer's invitees that stay.")
    keep_all: bool = Field(False, description="Keep all of the peer's invitees that are known now.")


class Expulsion(Model):
    peer: str
    gone: list[str] = Field(
        description="The members that have gone. A peer with a second invitation may remain."
    )
    kept: list[str]
    delivered: bool = Field(description=_DELIVERED)


class OneMember(Model):
    peer: str = Field(min_length=1, max_length=52, description="An id, a unique prefix of one, or a name.")


class NewHandOver(Body):
    peer: str = Field(min_length=1, max_length=52, description="The member that becomes the founder.")


class RoleHolder(Model):
    id: str
    name: str | None
    role: Role


class RoleChange(RoleHolder):
    delivered: bool = Field(description=_DELIVERED)


@routes.add("POST", "/v1/expulsions")
async def expel(node: Node, body: NewExpulsion) -> Expulsion:
    """Expel a member for good. The members that it invited go too, unless they are kept or are admins."""
    administration = _administration(node)
    members = set(administration.roll.members)
    peer, *named = [await node.names.resolve(each, members) for each in (body.peer, *body.keep)]
    keep = set(named) | (administration.powers.invitees_of(peer) if body.keep_all else set())
    gone, delivered = await administration.expel(peer, keep)
    return Expulsion(peer=peer, gone=gone, kept=sorted(keep), delivered=delivered)


@routes.add("GET", "/v1/admins")
async def admins(node: Node, params: Paging) -> Page[RoleHolder]:
    """The founder, and then the admins."""
    roll = _administration(node).roll
    peers, cursor = params.cut([roll.founder, *sorted(roll.offices.admins - {roll.founder})])
    return Page[RoleHolder](items=[_holder(node, peer) for peer in peers], next=cursor)


@routes.add("PUT", "/v1/admins/{peer}")
async def add_admin(node: Node, params: OneMember) -> RoleChange:
    """Let a member expel anyone but the founder and other admins. Only the founder can."""
    return await _change(node, params.peer, _administration(node).add_admin)


@routes.add("DELETE", "/v1/admins/{peer}")
async def remove_admin(node: Node, params: OneMember) -> RoleChange:
    """Make an admin a plain member. Its expulsions stay if this peer has seen them. Only the founder can."""
    return await _change(node, params.peer, _administration(node).remove_admin)


@routes.add("POST", "/v1/hand-overs")
async def hand_over(node: Node, body: NewHandOver) -> RoleChange:
    """Make another member the founder, for good. This peer stays as a plain member."""
    return await _change(node, body.peer, _administration(node).hand_over)


def no_roll(node: Node) -> Conflict:
    """The error of a peer whose network has no roll of members."""
    if node.listen is None:
        return Conflict("this peer runs with `--listen off`, and so is in no network")
    return Conflict(
        "this network is not joined by invitation. To found one, stop the daemon and run `peerd init`"
    )


def _administration(node: Node) -> Administration:
    if node.administration is None:
        raise no_roll(node)
    return node.administration


async def _change(node: Node, who: str, act: Callable[[str], Awaitable[Outcome]]) -> RoleChange:
    peer = await node.names.resolve(who, set(node.access.enrolled))
    outcome = await act(peer)
    return RoleChange(**dict(_holder(node, peer)), delivered=outcome.delivered)


def _holder(node: Node, peer: str) -> RoleHolder:
    return RoleHolder(id=peer, name=node.names.of(peer), role=node.access.role_of(peer))
