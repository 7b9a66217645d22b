"""The servers that `requests` measures, each as a process that prints where it listens."""

import asyncio
import sys

import uvloop
from aiohttp import web

from peerd.transport.identity import Identity
from peerd.transport.tls import make_contexts


async def bare(tls):
    """aiohttp with no more than a handler."""

    async def document(request):
        return web.json_response(
            {"peer": "a" * 52, "global": 0.01, "local": 0.0, "score": 0.5, "good": 1, "bad": 0}
        )

    async def echo(request):
        return web.Response(body=await request.read())

    app = web.Application()
    app.add_routes([web.get("/", document), web.post("/", echo)])
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(
        runner, "127.0.0.1", 0, ssl_context=make_contexts(Identity("peerd"), None).server if tls else None
    ).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(bare(tls=sys.argv[1] == "tls"))
