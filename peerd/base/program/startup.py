"""What both daemons do between the command line and serving."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from peerd.base.logs import configure_logs, log
from peerd.base.program.home import Home
from peerd.base.program.secret import MAKE_ONE, doubts_about
from peerd.base.program.settings import DaemonSettings, load_settings, stray_variables

Settings = TypeVar("Settings", bound=DaemonSettings)


def prepare_daemon(
    model: type[Settings], home: Home, config: Path | None, flags: Mapping[str, Any]
) -> Settings:
    strays = stray_variables(model)
    warnings: list[str] = []
    settings = load_settings(model, flags, config or home.existing_config(), warnings=warnings)
    configure_logs(settings.log_level, settings.log_format)
    for name in strays:
        log.warning("unknown setting in the environment; it has no effect", variable=name)
    if not settings.network.isascii() or settings.network != settings.network.strip():
        warnings.append("the network's name has blanks or letters that peers may spell in two ways")
    for warning in warnings:
        log.warning(warning)
    # Only in the log: the status is open, and must not say that guessing is worth while.
    for doubt in doubts_about(secret) if (secret := settings.secret()) else ():
        log.warning(doubt, remedy=MAKE_ONE)
    return settings
