"""A refusal that rests on hearsay lapses, by our own clock.

Liars can sign the same complaint anew every day, and a peer that is never tried never disproves it.
"""

from peerd.base.tasks import Tasks, Wakeup
from peerd.store import state
from peerd.store.database import Database
from peerd.trust.evidence import DAY
from peerd.trust.scheme import Objection

LAPSE = 30 * DAY
_REMEMBERED = 4096
_KEY = "refused_since"


class Refusals:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._since: dict[str, float] = {}  # by peer or hash, oldest first
        self._changed = Wakeup()

    async def load(self) -> None:
        self._since = await self._database.run(state.get, _KEY) or {}

    def start(self, tasks: Tasks) -> None:
        tasks.repeat(self._save)

    def upheld(self, subject: str, objection: Objection | None, now: float) -> str | None:
        if objection is None or not objection.by_hearsay:
            return objection.text if objection else None
        if now < self._since.get(subject, now + 1):  # it is new, or began while the clock was ahead
            self._since[subject] = now
            if len(self._since) > _REMEMBERED:
                del self._since[next(iter(self._since))]
            self._changed.set()
        # guard: a refusal lapses
        if now - self._since[subject] >= LAPSE:
            return None
        return objection.text

    async def _save(self) -> None:
        await self._changed.wait()
        await self._database.run_retrying(state.put, _KEY, dict(self._since))
