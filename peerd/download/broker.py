"""Where a mediator plugs into a download. Without one, nothing is brokered."""

from collections.abc import Sequence

from peerd.download.queue.jobs import GatePass
from peerd.wire.messages import Query


class Broker:
    def start(self) -> None:
        """Begin whatever goes on between downloads."""

    async def providers_of(self, query: Query) -> list[str]:
        """Members to ask, beside those that the summaries suggest."""
        return []

    async def arrange(self, provider: str, sha256: str, batch: Sequence[str] = ()) -> GatePass:
        """Raises `Rejected` if the provider's gate refuses us. A batch is one transfer, of its first file."""
        return GatePass()

    async def confirm(self, ticket: GatePass) -> None:
        """The file has arrived, and its verdict is on the way."""
