"""Noticing a relay that has frozen.

A frozen relay's kernel keeps its connections open, so a call through it only falls silent. That looks like a
peer that is slow to answer, and so the relay itself is asked.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from peerd.base.ids import short
from peerd.base.logs import log
from peerd.base.tasks import Tasks
from peerd.transport.dialer import Contact

_SILENCE_SECONDS = 0.5  # how long all calls through a relay must be silent before it is pinged

Progress = Callable[[], int]  # how many bytes of a call's reply have come


class RelayWatchdog:
    def __init__(
        self, answers: Callable[[Contact], Awaitable[bool]], give_up: Callable[[Contact], None], tasks: Tasks
    ) -> None:
        """`answers` asks a relay for a sign of life. `give_up` ends all connections through a relay."""
        self._answers = answers
        self._give_up = give_up
        self._tasks = tasks
        self._calls: dict[Contact, set[Progress]] = {}
        self._frozen: set[str | None] = set()

    def frozen_last(self, relays: tuple[Contact, ...]) -> tuple[Contact, ...]:
        return tuple(sorted(relays, key=lambda relay: relay.peer in self._frozen))

    @contextmanager
    def watching(self, relay: Contact, progress: Progress) -> Iterator[None]:
        """Watch the relay within the block, while a call through it is under way."""
        if relay not in self._calls:
            self._calls[relay] = set()
            self._tasks.spawn(self._watch(relay))
        (calls := self._calls[relay]).add(progress)
        try:
            yield
        finally:
            calls.discard(progress)

    async def _watch(self, relay: Contact) -> None:
        calls = self._calls[relay]
        try:
            while calls:
                before = {progress: progress() for progress in calls}
                await asyncio.sleep(_SILENCE_SECONDS)
                if not _are_silent(before, calls):
                    continue
                if await self._answers(relay):
                    self._frozen.discard(relay.peer)
                elif _are_silent(before, calls):
                    log.info("a relay has stopped answering", relay=short(relay.peer or ""))
                    self._frozen.add(relay.peer)
                    # guard: a frozen relay is left
                    self._give_up(relay)
        finally:
            del self._calls[relay]


def _are_silent(before: dict[Progress, int], calls: set[Progress]) -> bool:
    """Whether a call from before is still waiting, and no byte has come for any call since."""
    return not calls.isdisjoint(before) and all(each() == before.get(each, 0) for each in {*before, *calls})
