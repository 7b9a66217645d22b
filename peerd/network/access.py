"""Who may take part. This is the rule where the handshake alone decides: on an open or a secret network."""

from collections.abc import Mapping
from typing import Literal

from peerd.base.errors import Refused
from peerd.base.problems import Problem
from peerd.base.signals import Signal
from peerd.network.directory import Directory
from peerd.wire.dialling import Contact
from peerd.wire.invitations import Pass
from peerd.wire.server import Server

Kind = Literal["open", "secret", "invitation"]


class Access:
    def __init__(self, kind: Kind, directory: Directory) -> None:
        self.kind = kind
        self.changed: Signal[[]] = Signal()
        self.removed: Signal[[set[str]]] = Signal()  # these are members no longer
        self.entrance: Contact | None = None  # a way in, for as long as we know no other
        self._directory = directory

    def start(self, server: Server) -> None:
        pass

    def problems(self) -> list[Problem]:
        return []

    def admits(self, peer: str) -> bool:
        return True

    @property
    def inviters(self) -> Mapping[str, str]:
        """Of each member that has one."""
        return {}

    @property
    def fingerprint(self) -> int:
        return 0

    async def vetted(self, contact: Contact) -> Contact:
        """Before we tell it anything of the network."""
        return contact

    async def reconcile(self, contact: Contact) -> None:
        """With a member whose fingerprint is not ours."""

    def check_caller(self, caller: str, callee: str, guest: Pass | None) -> bool:
        """Raises unless we may relay between the two. Returns whether the caller is only a guest."""
        if caller not in self._directory.membership.members:
            raise Refused("a relay is for members")
        return False
