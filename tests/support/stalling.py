"""A provider that stops at a known point, so that a test need not race a rate limit."""

from peerd.node.node import Parts
from peerd.share.provider import Provider


def stalling(go_on, *, batches=1, pieces=1):
    """It sends so many batches, and so many pieces of each large file. The rest waits for `go_on`."""

    class Stalling(Provider):
        reads = 0

        async def _read_small(self, files):
            self.reads += 1
            if self.reads > batches:
                await go_on.wait()
            return await super()._read_small(files)

        async def _read(self, reader, piece):
            if piece >= pieces:
                await go_on.wait()
            return await super()._read(reader, piece)

    return Parts(provider=Stalling)
