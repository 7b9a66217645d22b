"""The settings that a home remembers, so that forgetting a flag never offers others more than before."""

from sqlite3 import Connection

from peerd.node.settings import Settings
from peerd.store import state
from peerd.store.database import Database

_REMEMBERED = ("reshare", "publish_hashes", "relay")


async def with_remembered(settings: Settings, database: Database) -> Settings:
    """Store the remembered settings that this start gives, and fill in the others from earlier starts."""
    given = {name: getattr(settings, name) for name in _REMEMBERED if name in settings.model_fields_set}
    return settings.model_copy(update=await database.run_with_reserve(_merge, given))


def _merge(db: Connection, given: dict[str, str]) -> dict[str, str]:
    for name, value in given.items():
        # guard: narrowing settings are remembered
        state.put(db, name, value)
    return {name: value for name in _REMEMBERED if (value := state.get(db, name))}
