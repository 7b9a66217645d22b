"""The user's own service manager: systemd on Linux, and launchd on macOS."""

import hashlib
import os
import plistlib
import re
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

import platformdirs

from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.program.home import Home

_UNIT = """\
# Written by `peerd service install`. To change it, give that command again.

[Unit]
Description=peerd, a file-sharing peer that learns whom to trust
# After a boot, the network or a disk may come late, so it is tried without end.
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart={command}
{environment}Restart=on-failure
RestartSec=10
TimeoutStopSec=10
LimitNOFILE=8192
NoNewPrivileges=yes

[Install]
WantedBy=default.target
"""


class Manager(ABC):
    """Manages the service of one home."""

    def __init__(self, home: Home) -> None:
        is_default = home.path == Home.of("peerd", None).path
        self.name = "peerd" if is_default else f"peerd-{hashlib.sha256(bytes(home.path)).hexdigest()[:8]}"

    @property
    @abstractmethod
    def file(self) -> Path: ...

    @property
    @abstractmethod
    def log_command(self) -> str: ...

    @abstractmethod
    def definition(self, command: Sequence[str], variables: Mapping[str, str]) -> str:
        """What `file` is to hold."""

    @abstractmethod
    def start(self) -> str | None:
        """Start or restart the service, and have it start from now on.

        Returns why it will not start at boot, if it will not.
        """

    @abstractmethod
    def remove(self) -> None:
        """Stop the service, and delete `file`."""


class Systemd(Manager):
    @property
    def file(self) -> Path:
        return platformdirs.user_config_path("systemd") / "user" / f"{self.name}.service"

    @property
    def log_command(self) -> str:
        return f"journalctl --user -u {self.name}"

    def definition(self, command: Sequence[str], variables: Mapping[str, str]) -> str:
        if not re.fullmatch(r"[\w /.@%+-]+", command[0]):  # systemd takes only a plain name for a program
            command = ["/bin/sh", "-c", 'exec "$@"', "sh", *command]
        return _UNIT.format(
            command=" ".join(_quoted(each).replace("$", "$$") for each in command),
            environment="".join(f"Environment={_quoted('='.join(each))}\n" for each in variables.items()),
        )

    def start(self) -> str | None:
        # A user's services otherwise run only while that user is logged in. This comes first, since it also
        # starts the manager of a user who has no session.
        linger, obstacle = ("loginctl", "enable-linger", str(os.getuid())), None
        try:
            _run(*linger)
        except PeerdError as error:
            obstacle = (
                f"{error}. So the peer runs only while you are logged in, until: sudo {shlex.join(linger)}"
            )
        _run("systemctl", "--user", "daemon-reload")
        for verb in ("enable", "restart"):
            _run("systemctl", "--user", verb, self.file.name)
        return obstacle

    def remove(self) -> None:
        _run("systemctl", "--user", "disable", "--now", self.file.name)
        self.file.unlink()
        _run("systemctl", "--user", "daemon-reload")


class Launchd(Manager):
    @property
    def file(self) -> Path:
        return Path.home() / "Library/LaunchAgents" / f"{self.name}.plist"

    @property
    def log_command(self) -> str:
        return shlex.join(["tail", str(self._log)])

    @property
    def _log(self) -> Path:
        return Path.home() / "Library/Logs" / f"{self.name}.log"

    def definition(self, command: Sequence[str], variables: Mapping[str, str]) -> str:
        agent = {
            "Label": self.name,
            "ProgramArguments": list(command),
            "EnvironmentVariables": dict(variables),
            "RunAtLoad": True,
            "KeepAlive": {"SuccessfulExit": False},
            "SoftResourceLimits": {"NumberOfFiles": 8192},
            "StandardErrorPath": str(self._log),
        }
        try:
            return plistlib.dumps(agent).decode()
        except ValueError:
            raise InvalidInput(
                "launchd takes no setting with a control character, or that is not UTF-8"
            ) from None

    def start(self) -> str | None:
        self._stop()
        _run("launchctl", "bootstrap", f"gui/{os.getuid()}", str(self.file))
        return "launchd starts the peer when you log in, and not before"

    def remove(self) -> None:
        self._stop()
        self.file.unlink()

    def _stop(self) -> None:
        _run("launchctl", "bootout", f"gui/{os.getuid()}/{self.name}", may_fail=True)  # if it is not loaded


MANAGERS: Mapping[str, type[Manager]] = {"systemd": Systemd, "launchd": Launchd}


def _quoted(text: str) -> str:
    """One word of a unit file, in which systemd expands no specifier."""
    if re.fullmatch(r"[\w/.:=-]+", text, re.ASCII):
        return text
    escaped = (
        each if each.isprintable() else "".join(f"\\x{byte:02x}" for byte in os.fsencode(each))
        for each in text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    )
    return f'"{"".join(escaped)}"'


def _run(*command: str, may_fail: bool = False) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except FileNotFoundError:
        raise PeerdError(f"this system has no `{command[0]}`") from None
    if done.returncode and not may_fail:
        cause = " ".join(done.stderr.split()).rstrip(".") or f"exit status {done.returncode}"
        raise PeerdError(f"`{shlex.join(command)}` failed: {cause}")
