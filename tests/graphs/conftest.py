import pytest

from tests.support.graphs import Shop


@pytest.fixture
async def shop(net):
    graph = Shop(await net.peer(listen="off"))
    await graph.api("PUT", body={"scale": [1, 5]})
    return graph
