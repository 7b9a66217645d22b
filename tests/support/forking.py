"""Daemons and commands forked from a process that has done their imports, which take a second each time."""

import importlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class Forked:
    """As much of a `Popen` of `python -m PACKAGE` as a test needs. Its output is appended to files."""

    def __init__(self, package, arguments, stderr, stdout=os.devnull):
        place = os.getcwd(), dict(os.environ)
        self._process = _CONTEXT.Process(target=_run, args=(package, arguments, stdout, stderr, *place))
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


def run_forked(package, arguments):
    """Like `subprocess.run` of `python -m PACKAGE`, with its output as text."""
    with tempfile.TemporaryDirectory() as folder:
        stdout, stderr = Path(folder, "stdout"), Path(folder, "stderr")
        process = Forked(package, arguments, stderr, stdout)
        try:
            process.wait()
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, process.wait(), stdout.read_text(), stderr.read_text())


def _run(package, arguments, stdout, stderr, folder, environment):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    for descriptor, path in enumerate((stdout, stderr), start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), descriptor)
    importlib.import_module({"peerd": "peerd.cli.main", "mediator": "mediator.command"}[package]).main()
