"""`peerd run`."""

from pathlib import Path
from typing import Any

import click

from peerd.base.program.command import config_option, home_option
from peerd.base.program.home import Home
from peerd.base.program.options import options_for
from peerd.base.program.process import run_until_signalled
from peerd.base.program.startup import prepare_daemon
from peerd.node.settings import Settings


@click.command(params=[*options_for(Settings)])
@home_option
@config_option
def run(home: Path | None, config: Path | None, **flags: Any) -> None:
    """Run a peer.

    Each option is also a PEERD_* variable and a key in the TOML file, in that order of precedence.
    --share, --exclude, --join, --cluster and --pretrust may be repeated.
    """
    place = Home.of("peerd", home)
    settings = prepare_daemon(Settings, place, config, flags)
    from peerd.daemon import daemon

    run_until_signalled(daemon(settings, place))
