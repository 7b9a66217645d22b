"""What both daemons do between the command line and serving."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from peerd.base.logs import configure_logs, log
from peerd.base.program.home import Home
from peerd.base.program.memory import load_aiohttp_leanly
from peerd.base.program.settings import DaemonSettings, load_settings, stray_variables

Settings = TypeVar("Settings", bound=DaemonSettings)


def prepare_daemon(
    model: type[Settings], home: Home, config: Path | None, flags: Mapping[str, Any]
) -> Settings:
    strays = stray_variables(model)
    settings = load_settings(model, flags, config or home.existing_config())
    configure_logs(settings.log_level, settings.log_format)
    for name in strays:
        log.warning("unknown setting in the environment; it has no effect", variable=name)
    load_aiohttp_leanly()
    return settings
