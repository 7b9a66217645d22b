"""The Compose testbed on a real Docker engine. It takes the host's port 7401."""

import json
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from http.client import HTTPException

from tests.support.releases import ROOT

_PROJECT = "peerd-test"


def output(*command, folder=ROOT):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr[-2000:]
    return done.stdout


def has_engine():
    return shutil.which("docker") and not subprocess.run(["docker", "info"], capture_output=True).returncode


def page(path="/"):
    """Empty while nothing answers."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError, HTTPException), direct.open(f"http://127.0.0.1:7401{path}", timeout=20) as reply:
        return reply.read()
    return b""


def api(path):
    return json.loads(page(path) or "{}")


def containers(*conditions):
    filters = [f"--filter={each}" for each in (f"label=com.docker.compose.project={_PROJECT}", *conditions)]
    return output("docker", "ps", "-aq", *filters).split()


@contextmanager
def project(folder=ROOT):
    """Yields Compose for the tree in that folder."""
    program = ("docker-compose",) if shutil.which("docker-compose") else ("docker", "compose")

    def compose(*arguments):
        return output(*program, "-p", _PROJECT, *arguments, folder=folder)

    try:
        yield compose
    finally:
        compose("--profile", "mediator", "down", "--volumes")
    assert not containers()
