"""`peerd run`."""

from pathlib import Path
from typing import Any

import click

from peerd.base.command import config_option, home_option
from peerd.base.home import Home
from peerd.base.logs import configure_logs
from peerd.base.memory import load_aiohttp_leanly
from peerd.base.process import run_until_signalled
from peerd.base.settings import check_variables, load_settings, options_for
from peerd.node.settings import Settings


@click.command(params=[*options_for(Settings)])
@home_option
@config_option
def run(home: Path | None, config: Path | None, **flags: Any) -> None:
    """Run a peer.

    Each option is also a PEERD_* variable and a key in the TOML file, in that order of precedence.
    --share, --join, --cluster and --pretrust may be repeated.
    """
    load_aiohttp_leanly()
    from peerd.daemon import daemon

    place = Home.of("peerd", home)
    check_variables(Settings)
    settings = load_settings(Settings, flags, config or place.existing_config())
    configure_logs(settings.log_level, settings.log_format)
    run_until_signalled(daemon(settings, place))
