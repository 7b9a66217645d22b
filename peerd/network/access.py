"""Who may take part in the network.

`Access` is the rule of an open or a secret network, where whoever gets through the TLS handshake is a member.
`invited.roll_sync.RollKeeper` overrides it for a network that is joined by invitation.
"""

from collections.abc import Collection, Mapping
from typing import Literal

from peerd.base.errors import Refused
from peerd.base.problems import Problem
from peerd.base.signals import Signal
from peerd.protocol.invitations import Pass
from peerd.transport.client import Client
from peerd.transport.dialer import Contact
from peerd.transport.server import Server

Kind = Literal["open", "secret", "invitation"]
Role = Literal["founder", "admin", "member"]


class Access:
    def __init__(self, kind: Kind, entrance: Contact | None = None) -> None:
        self.kind = kind
        self.entrance = entrance  # whom to dial while we know no member
        self.changed: Signal[[]] = Signal()
        self.removed: Signal[[set[str]]] = Signal()  # emitted with the peers that are no longer members

    def start(self, server: Server) -> None:
        pass

    def problems(self) -> list[Problem]:
        return []

    def admits(self, peer: str) -> bool:
        return True

    def role_of(self, peer: str) -> Role:
        return "member"

    def inviter_of(self, peer: str) -> str | None:
        return None

    @property
    def founder(self) -> str | None:
        """The present founder, in a network that has one."""
        return None

    @property
    def enrolled(self) -> Collection[str]:
        """The members by the roll, in a network that has one."""
        return ()

    @property
    def inviters(self) -> Mapping[str, str]:
        """The nearest member above each member: its inviter, unless that has been expelled."""
        return {}

    @property
    def expelled(self) -> set[str]:
        """The peers that a signed expulsion names."""
        return set()

    @property
    def fingerprint(self) -> int:
        """A number that is equal at two peers if they agree on who the members are."""
        return 0

    async def introduce(self, client: Client, contact: Contact) -> Contact:
        """Exchange proofs of membership with a peer. Returns the contact, with the id of who answered."""
        return contact

    async def vetted(self, client: Client, contact: Contact) -> Contact:
        """Raise unless the contact leads to a member.

        Call this before revealing anything about the network.
        """
        return contact

    async def reconcile(self, client: Client, contact: Contact) -> None:
        """Agree on who the members are with a peer whose fingerprint differs from ours."""

    def check_relayed_call(self, caller: str, callee: str, guest: Pass | None, *, has_joined: bool) -> bool:
        """Raise unless we may relay between the two.

        Returns whether the caller is a guest with an invitation.
        """
        # guard: a relay is for members
        if not has_joined:
            raise Refused("a relay is for members")
        return False
