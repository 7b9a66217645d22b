"""Daemons forked from a process that has done their imports, which take a second each time."""

import importlib
import multiprocessing
import os
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class Forked:
    """As much of a `Popen` of `python -m PACKAGE` as a test needs."""

    def __init__(self, package, arguments, log):
        self._process = _CONTEXT.Process(target=_run, args=(package, arguments, log, dict(os.environ)))
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "it is still running"
        return self.poll()


def _run(package, arguments, log, environment):
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    importlib.import_module({"peerd": "peerd.cli.main", "mediator": "mediator.command"}[package]).main()
