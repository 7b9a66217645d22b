import os
from contextlib import AsyncExitStack

import pytest
import structlog
import uvloop
from hypothesis import HealthCheck, settings

from tests.support.nodes import Network
from tests.support.postgres import Postgres
from tests.support.processes import Processes

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

for name in [name for name in os.environ if name.startswith("PEERD_")]:
    del os.environ[name]


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
def logs():
    """What in-process nodes log. An error in any background task fails the test."""
    capture = structlog.testing.LogCapture()
    structlog.configure(processors=[structlog.processors.format_exc_info, capture])
    yield capture.entries
    errors = [entry for entry in capture.entries if entry["log_level"] in ("error", "exception")]
    assert not errors, errors[0].get("exception", errors[0])


@pytest.fixture
async def net(tmp_path, logs):
    async with AsyncExitStack() as stack:
        yield Network(tmp_path, stack, logs)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path, forks=True) as started:
        yield started


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/mediator.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
async def mediator(net, database_url):
    return await net.mediator(database=database_url, grace=0)
