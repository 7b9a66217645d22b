"""`peerd service`, in a home folder of its own. The programs that manage services are stand-ins."""

import json
import os
import plistlib
import re
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

from peerd.base.errors import InvalidInput, NotFound, PeerdError
from peerd.base.program.home import Home
from peerd.cli.service import service
from peerd.cli.service_managers import Systemd
from tests.support.needs import need
from tests.support.nodes import write_files
from tests.support.processes import run
from tests.support.waiting import wait_until

PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")
ODD = "my 100%h $HOME ${USER} \"a\" 'b' \\n; é"
SECRET = "2b1f0c7d9e8a4b6c5d3e7f10a9b8c7d6"
STAND_IN = """#!/bin/sh
echo "${0##*/} $*" >> "$HOME/calls"
[ ! -e "$HOME/${0##*/} fails" ] || { echo "Access denied" >&2; exit 1; }
"""


class User:
    def __init__(self, folder):
        self.folder, self.home = folder, folder / ODD
        (programs := folder / "bin").mkdir(parents=True)
        for name in ("systemctl", "loginctl", "launchctl"):
            (programs / name).write_text(STAND_IN)
            (programs / name).chmod(0o700)
        self.env = {"HOME": str(folder), "PATH": str(programs), "XDG_CONFIG_HOME": ""}

    def service(self, *words, env=None):
        arguments, env = [*words, "--home", str(self.home)], self.env | (env or {})
        with chdir(self.folder):
            return CliRunner().invoke(service, arguments, env=env, catch_exceptions=False)

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()

    def units(self):
        return list(self.folder.glob(".config/systemd/user/*"))


@pytest.fixture
def user(tmp_path):
    return User(tmp_path / "user")


def as_systemd_reads(unit):
    """Its command and variables, as `systemd-analyze verify` dumps them. It must find no fault."""
    verify = [need(shutil.which("systemd-analyze"), "systemd-analyze"), "verify", "--man=no", unit]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    env = os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
    dump = subprocess.run(verify, capture_output=True, text=True, env=env).stdout
    words = re.findall(r'"(?:\\.|[^"\\])*"|\S+', re.search("Command Line: (.*)", dump)[1])
    unquoted = [re.sub(r"\\(.)", r"\1", each[1:-1]) if each[0] == '"' else each for each in words]
    # systemd expands variables only when it starts the command, and makes one $ of two.
    assert not any("$" in each.replace("$$", "") for each in unquoted)
    variables = dict(re.findall(r"Environment: (\w+)=(.*)", dump))
    return [each.replace("$$", "$") for each in unquoted], variables


@pytest.mark.guard("no link in a service")
def test_the_installed_unit_runs_this_home_with_its_settings_and_holds_no_link(user, processes):
    run("init", "--home", processes.folder / "daemon-0/home")
    founder = processes.peer()
    link = founder.api("POST", "/v1/invitations", {"seconds": 600})["link"]
    write_files(user.folder / f"share {ODD}", {"song.ogg": b"music"})
    variables = {"PEERD_NAME": "50%u $ben", "PEERD_DOWNLOADS": "new", "PEERD_INVITE": link}
    user.service("install", *PORTS, "--share", f"share {ODD}", "--hide-folders", env=variables)
    assert "peerd:" not in user.service("print", "--invite", link).stdout
    [unit] = user.units()
    assert "peerd:" not in unit.read_text() and "WantedBy=default.target" in unit.read_text()
    assert user.calls() == [
        f"loginctl enable-linger {os.getuid()}",
        "systemctl --user daemon-reload",
        f"systemctl --user enable {unit.name}",
        f"systemctl --user restart {unit.name}",
    ]
    command, variables = as_systemd_reads(unit)
    assert {f"--downloads={user.folder}/new", "--hide-folders"} < set(command)
    with subprocess.Popen(command, env=os.environ | variables, cwd="/") as peer:
        try:
            founder.await_peers(1)
            wait_until(lambda: founder.api("GET", "/v1/search?q=song")["items"])
            assert founder.api("GET", "/v1/peers")["items"][0]["name"] == "50%u $ben"
        finally:
            peer.terminate()

    user.service("remove")
    assert f"systemctl --user disable --now {unit.name}" in user.calls()
    assert not user.units() and (user.home / "key.pem").exists()
    with pytest.raises(NotFound, match="has no service"):
        user.service("remove")


def test_a_program_at_an_odd_path_is_started_too(tmp_path):
    (program := tmp_path / ODD).symlink_to(shutil.which("echo"))
    (unit := tmp_path / "odd.service").write_text(Systemd(Home(tmp_path)).definition([str(program), ";"], {}))
    assert subprocess.check_output(as_systemd_reads(unit)[0]) == b";\n"


def test_a_launchd_agent_gets_the_secret_from_a_private_file(user):
    secret = {"PEERD_NETWORK_SECRET": SECRET}
    printed = user.service("print", "--manager", "launchd", env=secret).stdout
    assert not user.home.exists()
    installed = user.service("install", "--manager", "launchd", "--json", env=secret)
    agent = Path(json.loads(installed.stdout)["file"])
    assert agent.read_text() == printed and SECRET not in printed
    assert user.calls()[-1] == f"launchctl bootstrap gui/{os.getuid()} {agent}"
    file = user.home / "service-secret"
    words = plistlib.loads(agent.read_bytes())["ProgramArguments"]
    assert words[-2:] == [f"--home={user.home}", f"--network-secret-file={file}"]
    assert (file.read_text().strip(), file.stat().st_mode & 0o077) == (SECRET, 0)


def test_what_keeps_a_service_from_running_is_said_at_once(user):
    for flags, remedy in ((("--join", "127.0.0.1:1"), "--open"), (("--scanner", "./scan"), "whole path")):
        with pytest.raises(InvalidInput, match=remedy):
            user.service("install", *flags)
    (user.folder / "systemctl fails").touch()
    with pytest.raises(PeerdError, match="Access denied"):
        user.service("install")
    assert not user.units()
    (user.folder / "systemctl fails").rename(user.folder / "loginctl fails")
    assert "sudo loginctl enable-linger" in user.service("install").stderr and user.units()
