"""One real daemon among thousands of peers. Nothing else may use loopback."""

import asyncio
import re
import time
from pathlib import Path
from random import Random
from urllib.parse import quote

import uvloop

from peerd.base.logs import configure_logs
from peerd.base.program.home import Home
from peerd.transport.identity import Identity
from tests.support.crowd import Crowd, file_names
from tests.support.nodes import sha256
from tests.support.processes import Processes, cpu_seconds_of, memory_of

SIZES = 400, 4000
FILES, RATINGS, CHANGING = 1000, 50, 0.01
JOINING, WARMING, WATCHING = 120, 180, 240  # seconds. Among 4,000, news takes about 150 to arrive
RARE = "the one copy of quixotic zephyrs.ogg"


def among_thousands(folder):
    configure_logs("error")
    for size in SIZES:
        (base := folder / str(size)).mkdir()
        yield f"{size:,} peers: {uvloop.run(visit(base, size))}"


async def visit(folder, size):
    with Processes(folder) as processes:
        home = Home(folder / "daemon-0/home")
        home.path.mkdir(parents=True, mode=0o700)
        me = Identity.stored_at(home.key, "peerd").id
        async with Crowd(size, FILES, RATINGS, "wan") as crowd:
            owner = crowd.give_one_a_file(RARE, far_from=me)
            files = {name: name.encode() for name in file_names(FILES, Random(0))}
            daemon = await asyncio.to_thread(processes.peer, "--preset=wan", files=files)
            daemon.stop()
            daemon.flags += ["--join", crowd.members[0].address]
            crowd.keep_changing(CHANGING)
            return await asyncio.to_thread(watch, daemon, crowd, owner.id, asyncio.get_running_loop())


def watch(daemon, crowd, owner, loop):
    def finds(text):
        began = time.monotonic()
        found = owner in str(daemon.api("GET", f"/v1/search?q={quote(text)}"))
        return found and time.monotonic() - began

    began, sent = time.monotonic(), loopback_bytes()
    pid = daemon.start().process.pid
    while (known := daemon.api("GET", "/v1/status")["peers"]) < len(crowd.members) or not finds(RARE):
        if time.monotonic() > began + JOINING:
            break
        time.sleep(0.5)
    joining = (
        f"knows {known:,} after {time.monotonic() - began:.0f} s and {(loopback_bytes() - sent) / 1e6:.0f} MB"
    )
    loop.call_soon_threadsafe(crowd.keep_calling, daemon.id)
    ratings = [{"peer": each.id, "verdict": "good", "key": each.id} for each in crowd.members[:RATINGS]]
    daemon.api("POST", "/v1/ratings", {"items": ratings})
    time.sleep(WARMING)
    used, sent = cpu_seconds_of(pid), loopback_bytes()
    time.sleep(WATCHING)
    used, sent = cpu_seconds_of(pid) - used, loopback_bytes() - sent
    searching = loopback_bytes()
    searches = {"words": finds("quixotic zephyrs"), "hash": finds(sha256(RARE.encode()))}
    began, searching = time.monotonic(), (loopback_bytes() - searching) / len(searches)
    daemon.api("GET", f"/v1/trust/{owner}")
    trust = time.monotonic() - began
    found = ", ".join(
        f"by {kind} {f'in {took:.2f} s' if took else 'not found'}" for kind, took in searches.items()
    )
    return (
        f"{joining}; {used / WATCHING:.1%} of a core, {sent / WATCHING / 1e3:.1f} kB/s in and out; "
        f"the rare file {found}, for {searching / 1e3:.0f} kB each; "
        f"a first trust query in {trust:.2f} s; "
        f"{memory_of(pid) / 1e6:.0f} MB, and {memory_of(pid, 'VmHWM') / 1e6:.0f} at most"
    )


def loopback_bytes():
    return int(re.search(r"lo:\s*(\d+)", Path("/proc/net/dev").read_text())[1])
