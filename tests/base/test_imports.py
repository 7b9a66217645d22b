"""What a peer does not load, and that it is all there once it is used."""

import re
import sys

from tests.support.processes import run

USING = """
import asyncio, sys
from peerd.base.program.imports import defer_unused_imports
defer_unused_imports()
import aiohttp, numpy, yarl
from aiohttp import web

assert not {"aiohttp.client", "aiohttp.web_app", "email.policy", "idna", "numpy.linalg"} & set(sys.modules)
from aiohttp import ClientError
assert ClientError is sys.modules["aiohttp.client_exceptions"].ClientError
assert yarl.URL("http://m\\xfcnchen.example").raw_host == "xn--mnchen-3ya.example"
assert numpy.polyfit([0, 1], [1, 3], 1).round().tolist() == [2, 1] and numpy.linalg.norm([3, 4]) == 5

async def main():
    async def echo(request):
        return web.json_response(request.content_type)
    app = web.Application()
    app.router.add_post("/", echo)
    from aiohttp.test_utils import TestClient, TestServer
    async with TestClient(TestServer(app)) as client:
        print(await (await client.post("/", json=1)).json())
asyncio.run(main())
"""


def test_a_deferred_part_of_a_library_works_once_it_is_used():
    assert run(program=(sys.executable, "-c", USING)).stdout == "application/json\n"


def test_a_library_that_needs_a_deferred_part_at_once_still_loads(tmp_path):
    (tmp_path / "yarl.py").write_text("from idna import __version__ as needed")
    code = "from peerd.base.program.imports import *; defer_unused_imports(); import yarl; print(yarl.needed)"
    assert run(program=(sys.executable, "-c", code), env={"PYTHONPATH": str(tmp_path)}).stdout[0].isdigit()


def test_a_peer_that_has_served_and_fetched_has_loaded_nothing_heavy(processes):
    first = processes.peer(files={"one.txt": b"1"})
    second = processes.peer(files={"two.txt": b"2"}, join=first, env={"PYTHONVERBOSE": "1"})
    assert second.get(name="one.txt")["state"] == first.get(name="two.txt")["state"] == "done"
    loaded = set(re.findall(r"^import '(.*?)'", second.log.read_text(), re.MULTILINE))
    heavy = {"cryptography", "aiohttp.client", "urllib.request", "importlib.metadata", "numpy.linalg", "rich"}
    assert "aiohttp.web" in loaded and not loaded & {*heavy, "peerd.mediated.link"}
