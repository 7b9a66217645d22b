"""Starts a testbed's processes by forking one that has loaded the daemon, which takes a second each time.

A child's standard input closes when the fork server's does, or when the fork server is killed.
"""

import asyncio
import gc
import json
import os
import signal
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from pydantic import BaseModel

from peerd.base.errors import PeerdError

Fork = Callable[[Sequence[str], Path], Awaitable[int]]  # from a command of the lab and its log, to its pid
_STOP_SECONDS = 20


@asynccontextmanager
async def fork_server(folder: Path, descriptors: Sequence[int]) -> AsyncIterator[Fork]:
    """The children inherit these descriptors."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "peerd.lab.live", "fork", f"--data={folder}"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        pass_fds=descriptors,
        start_new_session=True,  # Ctrl-C is ours to handle
    )
    orders, pids = process.stdin, process.stdout
    assert orders and pids

    async def fork(arguments: Sequence[str], log: Path) -> int:
        orders.write(json.dumps([arguments, str(log)]).encode() + b"\n")
        if not (pid := await pids.readline()):
            raise PeerdError("no further peer can be started; is memory short?")
        return int(pid)

    try:
        yield fork
    finally:
        orders.close()
        await process.wait()


def preload() -> None:
    """What each child would otherwise import or build for itself."""
    import watchfiles  # noqa: F401

    import peerd.lab.live.player
    import peerd.trust.schemes.robust  # noqa: F401
    from peerd.lab.live.protocol import Note
    from peerd.node.settings import Settings
    from peerd.protocol.model import Message

    models: list[type[BaseModel]] = [Note, Settings, Message]
    for model in models:
        model.model_rebuild()
        models += model.__subclasses__()


def fork_until_closed() -> list[str] | None:
    """Returns in each child, with its arguments; and in the parent once all have ended, with None."""
    children: set[int] = set()
    tether, held = os.pipe()

    def reap(*_: object) -> None:
        children.difference_update([pid for pid in list(children) if _has_ended(pid)])

    signal.signal(signal.SIGCHLD, reap)
    gc.freeze()  # or each child's collections would copy the pages that it shares
    for order in sys.stdin:
        arguments, log = json.loads(order)
        if not (pid := os.fork()):
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.close(held)
            with open(log, "wb") as output:
                for source, target in ((tether, 0), (output.fileno(), 1), (output.fileno(), 2)):
                    os.dup2(source, target)
            return list(arguments)
        children.add(pid)
        reap()
        with suppress(BrokenPipeError):
            os.write(1, b"%d\n" % pid)
    os.close(held)
    until = time.monotonic() + _STOP_SECONDS
    while children and time.monotonic() < until:
        time.sleep(0.02)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for pid in children:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    return None


def _has_ended(pid: int) -> bool:
    with suppress(ChildProcessError):  # a second signal has come in between
        return os.waitpid(pid, os.WNOHANG)[0] == pid
    return True
