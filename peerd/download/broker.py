"""Where a mediator plugs into a download. Without one, nothing is brokered."""

from typing import NamedTuple

from peerd.wire.messages import Query


class Ticket(NamedTuple):
    """A brokered transfer, and the provider's signed acceptance of it."""

    transfer: str | None = None
    acceptance: bytes | None = None


class Broker:
    async def providers_of(self, query: Query) -> list[str]:
        """Members to ask, beside those that the summaries suggest."""
        return []

    async def arrange(self, provider: str, sha256: str) -> Ticket:
        """Raises `Rejected` if the provider's gate refuses us."""
        return Ticket()

    async def confirm(self, ticket: Ticket) -> None:
        """The file has arrived, and a verdict will follow."""
