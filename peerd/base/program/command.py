"""What the `peerd` and `peerd-mediator` commands have in common."""

import errno
import importlib
import io
import os
import sys
from pathlib import Path
from typing import Any

import click

from peerd.base.errors import InvalidInput, PeerdError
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


class Program(click.Group):
    """The top of a command line. Below it, a flag that takes one value may not be given two."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            # guard: one value for a flag
            _refuse_contradictions(ctx, command, words)
        return name, command, words


def _refuse_contradictions(ctx: click.Context, command: click.Command, words: list[str]) -> None:
    """click keeps only a flag's last value, so the words are first read with each flag repeatable."""
    options = [each for each in command.params if isinstance(each, click.Option)]
    repeatable: list[click.Parameter] = [
        click.Option(
            [f"_{number}", *each.opts, *(f" /{no}" for no in each.secondary_opts)],
            multiple=True,
            is_flag=True,
            default=(),
        )
        if each.is_flag or each.count
        else click.Option([f"_{number}", *each.opts], multiple=True, nargs=each.nargs)
        for number, each in enumerate(options)
    ]
    given = click.Command(command.name, params=repeatable).make_context(
        command.name,
        list(words),
        resilient_parsing=True,  # other faults are for the real command to name
        ignore_unknown_options=True,
        allow_interspersed_args=command.allow_interspersed_args,
    )
    for number, option in enumerate(options):
        if not option.multiple and len(set(given.params[f"_{number}"] or ())) > 1:
            # The values are not repeated here, since one may be a link or hold a password.
            flag = max(option.opts, key=len)
            if option.secondary_opts:
                raise InvalidInput(f"give {flag} or {option.secondary_opts[0]}, not both")
            raise InvalidInput(f"{flag} takes one value, and was given different ones; give it once")
    if isinstance(command, click.Group) and given.args and (below := command.get_command(ctx, given.args[0])):
        _refuse_contradictions(ctx, below, given.args[1:])


class LazyGroup(Program):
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
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or pydantic reads every package's metadata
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
