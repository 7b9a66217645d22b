"""`peerd service`: having the user's service manager run a peer."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from peerd.base.atomic import write_private
from peerd.base.errors import InvalidInput, NotFound, PeerdError
from peerd.base.paths import is_absent
from peerd.base.program.command import config_option, home_option
from peerd.base.program.damage import check_present
from peerd.base.program.home import Home
from peerd.base.program.options import options_for, words_for
from peerd.base.program.output import json_option, note, print_json, say
from peerd.base.program.settings import given_variables, is_path, load_settings, stray_variables, variable_for
from peerd.base.text import path_text
from peerd.cli.service_managers import MANAGERS, Manager
from peerd.network.invited.charter import Charter
from peerd.network.invited.enrolment import enter
from peerd.network.timers import PRESETS
from peerd.node.folders import check_folders
from peerd.node.network_choice import kind_of_network
from peerd.node.settings import Settings
from peerd.trust.schemes import SCHEMES

manager_option = click.option(
    "--manager",
    type=click.Choice(list(MANAGERS)),
    default="launchd" if sys.platform == "darwin" else "systemd",
    help="The service manager.  [default: this system's]",
)


@click.group()
def service() -> None:
    """Run a peer in the background, and after each reboot."""


@service.command(params=[*options_for(Settings)])
@home_option
@config_option
@manager_option
@json_option
def install(home: Path | None, config: Path | None, manager: str, as_json: bool, **flags: Any) -> None:
    """Install and start a service that does `peerd run` with these options.

    The PEERD_* variables of this shell count too. Given again, it replaces the service.
    """
    place = Home.of("peerd", home)
    settings, system = _checked_settings(place, config, flags), MANAGERS[manager](place)
    definition = _definition(system, place, config, settings, flags)
    runs_by_hand = is_absent(system.file) and not is_absent(place.api_file) and place.is_locked()
    _store_secrets(place, settings)
    obstacle = _start(system, definition)
    if as_json:
        print_json({"name": system.name, "file": path_text(system.file), "starts_at_boot": obstacle is None})
    else:
        say(f"Installed {path_text(system.file)}")
    note(f"{obstacle}." if obstacle else "The peer starts at each boot, and runs on when you log out.")
    if runs_by_hand:
        note("A peer that you started is still running in this home. Stop it, and the service takes over.")
    note(f"To see it: peerd status {place.flag}; and its log: {system.log_command}")


@service.command()
@home_option
@manager_option
@json_option
def remove(home: Path | None, manager: str, as_json: bool) -> None:
    """Stop and remove a home's service. The home stays."""
    system = MANAGERS[manager](place := Home.of("peerd", home))
    if is_absent(system.file):
        raise NotFound(f"{place.path} has no service; if another home is meant, give --home")
    system.remove()
    file = path_text(system.file)
    return print_json({"name": system.name, "file": file}) if as_json else say(f"Removed {file}")


@service.command("print", params=[*options_for(Settings)])
@home_option
@config_option
@manager_option
@json_option
def print_definition(
    home: Path | None, config: Path | None, manager: str, as_json: bool, **flags: Any
) -> None:
    """Print the file that `install` would write for these options, and change nothing."""
    place = Home.of("peerd", home)
    settings, system = _checked_settings(place, config, flags), MANAGERS[manager](place)
    definition = _definition(system, place, config, settings, flags)
    if as_json:
        print_json({"name": system.name, "file": path_text(system.file), "text": definition})
    else:
        click.echo(definition.encode(), nl=False)
    if settings.invite or _has_passing_secret(settings):
        note("The link or the secret is left out. This works once `install` has put it into the home.")


def _checked_settings(home: Home, config: Path | None, flags: Mapping[str, Any]) -> Settings:
    """Refuse now what `peerd run` would refuse, since no one watches a service start."""
    stray_variables(Settings)
    settings = load_settings(Settings, flags, config or home.existing_config())
    check_present(home, home.key, home.database)
    check_folders(settings, home)
    if settings.scheme not in SCHEMES and not _is_installed(settings.scheme):
        raise InvalidInput(
            f"a service would not find the scheme {settings.scheme}; install it with pip first"
        )
    if settings.listen:
        kind_of_network(settings, home)
    program = (settings.scanner or "").strip(" '\"").partition(" ")[0]
    if "/" in program and not program.startswith(("/", "clamd:")):
        raise InvalidInput("--scanner: a service starts in another folder, so give the program's whole path")
    return settings


def _is_installed(scheme: str) -> bool:
    """A service has neither this shell's folder nor its PYTHONPATH."""
    module, colon, _ = scheme.partition(":")
    command = [sys.executable, "-E", "-P", "-c", f"import {module}"]
    return not colon or not subprocess.run(command, capture_output=True).returncode


def _definition(
    system: Manager, home: Home, config: Path | None, settings: Settings, flags: Mapping[str, Any]
) -> str:
    """Flags stay flags and variables stay variables, but paths are made whole and secrets are left out."""
    given, variables = dict(flags), given_variables(Settings)
    for name, field in Settings.model_fields.items():
        if is_path(field) and (variables.pop(name, "") or given[name]):
            given[name] = getattr(settings, name)
    given["invite"] = None
    # guard: no link in a service
    variables.pop("invite", None)
    if _has_passing_secret(settings):
        given["network_secret_file"] = home.secret
    command = [sys.executable, "-P", "-m", "peerd", "run", f"--home={home.path}"]
    command += [f"--config={config.expanduser().resolve()}"] if config else []
    environment = {variable_for(name): text for name, text in variables.items()}
    if settings.scanner:  # so that the service finds the program that this shell would
        environment["PATH"] = os.pathsep.join(filter(os.path.isabs, os.get_exec_path()))
    return system.definition([*command, *words_for(Settings, given)], environment)


def _has_passing_secret(settings: Settings) -> bool:
    """Whether the secret came from a variable or a pipe, where a service would not find it."""
    file = settings.network_secret_file
    return settings.secret() is not None and not (file and file.is_file())


def _store_secrets(home: Home, settings: Settings) -> None:
    """Any user may ask a service manager for a service's command, so these go into the home."""
    if _has_passing_secret(settings):
        home.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(home.secret, os.fsencode(f"{settings.secret()}\n"))
    if (link := settings.invite) and not (
        (charter := Charter.in_home(home)) and charter.founder == link.founder and home.is_locked()
    ):
        with home.locked():
            asyncio.run(enter(home, link, PRESETS[settings.preset].request))


def _start(system: Manager, definition: str) -> str | None:
    is_new = is_absent(system.file)
    system.file.parent.mkdir(parents=True, exist_ok=True)
    write_private(system.file, definition.encode())
    try:
        return system.start()
    except PeerdError as error:
        if is_new:
            system.file.unlink()
        raise PeerdError(
            f"{error}. A service needs your own login, not `su` or a container. "
            "`peerd service print` shows its file"
        ) from None
