"""What `forking` loads once, in the way that a daemon does."""

import gc
import importlib

from peerd.base.program.command import prepare_process
from peerd.base.program.memory import load_aiohttp_leanly

prepare_process()
load_aiohttp_leanly()
for module in ("peerd.cli.run", "peerd.daemon", "mediator.daemon", "watchfiles", "tests.support.forking"):
    importlib.import_module(module)
gc.freeze()
