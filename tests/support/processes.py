"""Daemons and commands as real processes, as a user runs them."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.forking import Forked, run_forked
from tests.support.nodes import require_loopback, write_files
from tests.support.ports import reserved_address
from tests.support.waiting import wait_until

PEERD = (sys.executable, "-m", "peerd")
MEDIATOR = (sys.executable, "-m", "mediator")


def run(*arguments, program=PEERD, env=None, status=0, forks=True, **more):
    """`forks` starts a command sooner, and is not for measuring it."""
    arguments = list(map(str, arguments))
    if program == PEERD and arguments[:1] == ["run"]:  # in case a start that should be refused is not
        arguments += ["--port-mapping=off", "--lan-discovery=off"]
    if forks and program in (PEERD, MEDIATOR) and not env and not more:
        done = run_forked(program[-1], arguments)
    else:
        done = subprocess.run(
            [*program, *arguments], capture_output=True, text=True, env=os.environ | (env or {}), **more
        )
    assert "Traceback" not in done.stderr, done.stderr
    assert status in (None, done.returncode), f"exit {done.returncode}: {done.stderr}"
    return done


def unless_given(usual, flags):
    """The usual flags and their values, less those that a test gives itself."""
    given = {str(word).partition("=")[0] for word in flags}
    return [word for flag, value in usual.items() if flag not in given for word in (flag, value)]


def memory_of(pid, field="VmRSS"):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def cpu_seconds_of(pid):
    """Of all its threads, ended ones too. This is how Linux numbers a process's CPU clock."""
    return time.clock_gettime(~pid << 3 | 2)


class Daemon:
    def __init__(self, folder, program, flags, env, ports, forks, disk=None):
        """`disk` holds the home, in a mount namespace of its own."""
        self._forks, self._disk = forks and not disk, disk
        self.folder = folder
        self.home = (disk.seen if disk else folder) / "home"
        self.share = folder / "share"
        self.log = folder / "log"
        self._program, self.flags, self.env = program, flags, env
        self.address, self._api_address = reserved_address(ports), reserved_address(ports)

    def start(self, program=None):
        self._program = program or self._program
        api_file = self.home / "api.json"
        api_file.unlink(missing_ok=True)
        self.folder.mkdir(exist_ok=True)
        usual = {"--listen": self.address, "--api": self._api_address}
        inside, home = (self._disk.inside, self._disk.folder / "home") if self._disk else ((), self.home)
        command = ["run", "--home", home, *unless_given(usual, self.flags), *self.flags]
        require_loopback(re.search(r"--listen[= ](\S+)", " ".join(map(str, command)))[1])
        with self.log.open("ab") as log:
            if self._forks and self._program in (PEERD, MEDIATOR) and not self.env:
                self.process = Forked(self._program[-1], list(map(str, command)), self.log)
            else:
                self.process = subprocess.Popen(
                    [*inside, *self._program, *map(str, command)], stderr=log, env=os.environ | self.env
                )
        wait_until(lambda: api_file.exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        found = json.loads(api_file.read_text())
        self.url, self.token = found["url"], found["token"]
        self._api_address = self.url.removeprefix("http://")
        status = self.api("GET", "/v1/status")
        self.id, self.address = status["id"], status["listen"]
        return self

    def set_flag(self, flag, value):
        """Give a flag another value at the next start."""
        self.flags[self.flags.index(flag) + 1] = value

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def api(self, method, path, body=None):
        return json.loads(self._request(method, path, body))

    def metric(self, name):
        return float(re.search(rf"^{name} (.*)", self._request("GET", "/metrics").decode(), re.MULTILINE)[1])

    def _request(self, method, path, body=None):
        connection = http.client.HTTPConnection(self._api_address, timeout=90)
        try:
            connection.request(
                method, path, body and json.dumps(body), {"Authorization": f"Bearer {self.token}"}
            )
            reply = connection.getresponse()
            document = reply.read()
        finally:
            connection.close()
        assert reply.status < 300, document
        return document

    def cli(self, *arguments, **more):
        return run(*arguments, "--home", self.home, forks=self._forks, **more)

    def spawn(self, *arguments):
        """A command that runs beside the test."""
        command = [*PEERD, *arguments, "--home", self.home]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def json(self, *arguments, **more):
        return json.loads(self.cli(*arguments, "--json", **more).stdout)

    def trust(self):
        return {item["peer"]: item for item in self.api("GET", "/v1/trust")["items"]}

    def get(self, **wish):
        download = self.api("POST", "/v1/downloads", wish)
        return self.api("GET", f"/v1/downloads/{download['id']}?wait=60")

    def await_files(self, count):
        wait_until(lambda: self.api("GET", "/v1/status")["files"] == count, 300)

    def await_peers(self, count):
        wait_until(lambda: self.api("GET", "/v1/status")["peers"] == count)


class Processes:
    def __init__(self, folder, *, forks=False):
        """`forks` starts daemons sooner, and is not for measuring them."""
        self.folder, self.daemons, self._ports, self._forks = folder, [], ExitStack(), forks

    def peer(self, *flags, files=None, join=None, program=PEERD, env=None, patience=300, disk=None):
        folder = self.folder / f"daemon-{len(self.daemons)}"
        write_files(folder / "share", files or {})
        flags = [
            *unless_given({"--preset": "lan"}, flags),
            "--share",
            folder / "share",
            *(["--join", join.address] if join else []),
            *flags,
        ]
        peer = self._start(Daemon(folder, program, flags, env or {}, self._ports, self._forks, disk))
        wait_until(
            lambda: not peer.api("GET", "/v1/status")["indexing"], patience, pause=0.03 + patience // 1000
        )
        return peer

    def mediator(self, *flags, program=MEDIATOR, env=None, disk=None):
        folder = self.folder / f"daemon-{len(self.daemons)}"
        return self._start(Daemon(folder, program, flags, env or {}, self._ports, self._forks, disk))

    def _start(self, daemon):
        self.daemons.append(daemon)
        return daemon.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for daemon in self.daemons:
            daemon.kill()
        self._ports.close()
        for daemon in self.daemons:
            assert "Traceback" not in daemon.log.read_text(), daemon.log.read_text()
