"""What `forking` loads once, in the way that a daemon does."""

import gc
import importlib

import click

from peerd.base.program.command import prepare_process
from peerd.cli.main import peerd

prepare_process()
for command in peerd.list_commands(context := click.Context(peerd)):
    peerd.get_command(context, command)
for module in ("peerd.daemon", "peerd.api", "mediator.command", "mediator.daemon", "tests.support.forking"):
    importlib.import_module(module)
importlib.import_module("peerd.lab.live.fork_server").preload()
gc.freeze()
