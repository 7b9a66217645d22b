"""Where a mediator plugs into a download. Without one, nothing is brokered."""

from collections.abc import Sequence

from peerd.download.queue.jobs import GatePass
from peerd.protocol.messages import Query


class Broker:
    def start(self) -> None:
        """Start the broker's background work."""

    async def providers_of(self, query: Query) -> list[str]:
        """The providers that the mediator lists, which are asked beside those that the summaries suggest."""
        return []

    async def arrange(self, provider: str, sha256: str, batch: Sequence[str] = ()) -> GatePass:
        """Pass the provider's gate, or raise `Rejected`. A batch counts as one transfer of its first file."""
        return GatePass()

    async def confirm(self, ticket: GatePass) -> None:
        """Tell the mediator that the file has arrived. The verdict on it follows separately."""
