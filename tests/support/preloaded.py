"""What `forking` loads once, in the way that a daemon does."""

import gc
import importlib

from peerd.base.program.command import prepare_process

prepare_process()
for module in (
    "peerd.cli.run",
    "peerd.daemon",
    "peerd.api",
    "mediator.daemon",
    "watchfiles",
    "tests.support.forking",
):
    importlib.import_module(module)
gc.freeze()
