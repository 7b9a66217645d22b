"""What the `peerd` and `peerd-mediator` commands have in common."""

import errno
import importlib
import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from peerd.base.errors import PeerdError
from peerd.base.program.imports import defer_unused_imports
from peerd.base.text import path_text, printable

home_option = click.option(
    "--home",
    type=click.Path(path_type=Path),
    envvar="PEERD_HOME",
    metavar="DIR",
    help="The folder with the node's key and state.  [default: the platform's data folder]",
)
config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="PEERD_CONFIG",
    metavar="FILE",
    help="A TOML file of settings.  [default: config.toml in the home, if it exists]",
)


class LazyGroup(click.Group):
    """Imports a command only when it is used, so that a client never loads the daemon."""

    def __init__(self, *args: Any, lazy: dict[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._lazy = lazy

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._lazy)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._lazy:
            return None
        module, _, name = self._lazy[cmd_name].partition(":")
        command: click.Command = getattr(importlib.import_module(module), name)
        return command


def prepare_process() -> None:
    """Call before the libraries are imported."""
    defer_unused_imports()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would read every package's metadata
    # Our vectors are small. A pool of BLAS threads in each of 100 peers only costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def run_command(command: click.Command, program: str) -> None:
    """Run `command`, turning our errors into a message and an exit status."""
    prepare_process()
    try:
        command(prog_name=program)
    except PeerdError as error:
        _fail(program, str(error), error.exit_status)
    except OSError as error:
        what = (
            f"cannot use {path_text(error.filename)}"
            if isinstance(error.filename, (str, bytes, Path))
            else "the system refused"
        )
        _fail(program, f"{what}: {os.strerror(error.errno or errno.EIO)}", 1)


def _fail(program: str, message: str, status: int) -> None:
    print(f"{program}:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(status)
