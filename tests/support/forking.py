"""Daemons forked from a process that has done their imports, for runs that start a thousand of them."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

from tests.support.waiting import wait_until


class Forked:
    """As much of a `Popen` as a test needs."""

    def __init__(self, pid):
        self.pid = pid

    def poll(self):
        return None if os.path.exists(f"/proc/{self.pid}") else 1

    def kill(self):
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)

    def wait(self):
        wait_until(self.poll, pause=0.002)


@contextmanager
def forking():
    """Yields a function that starts `peerd` with some arguments."""
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as parent:

        def fork(arguments, log):
            print(json.dumps([arguments, str(log)]), file=parent.stdin, flush=True)
            return Forked(int(parent.stdout.readline()))

        yield fork


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import peerd.daemon  # noqa: F401
    from peerd.cli.main import main

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no child is left a zombie
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
        else:
            sys.argv[1:], log = json.loads(line)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
            main()
