"""`peerd-mediator`."""

from pathlib import Path
from typing import Any

import click

from mediator.cli import status, trust
from mediator.settings import MediatorSettings
from peerd import __version__
from peerd.base.program.command import Program, config_option, home_option, run_command
from peerd.base.program.home import Home
from peerd.base.program.options import options_for
from peerd.base.program.process import run_until_signalled
from peerd.base.program.startup import prepare_daemon


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="%(prog)s %(version)s")
def mediator() -> None:
    """The optional mediation server of a peerd network."""


@mediator.command(params=[*options_for(MediatorSettings)])
@home_option
@config_option
def run(home: Path | None, config: Path | None, **flags: Any) -> None:
    """Run a mediator.

    Each option is also a PEERD_* variable and a key in the TOML file, in that order of precedence.
    """
    place = Home.of("peerd-mediator", home)
    settings = prepare_daemon(MediatorSettings, place, config, flags)
    from mediator.daemon import daemon

    run_until_signalled(daemon(settings, place))


mediator.add_command(status)
mediator.add_command(trust)


def main() -> None:
    run_command(mediator, "peerd-mediator")
