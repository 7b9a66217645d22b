"""Each guard is a file, what stands there, what takes its place, and the test that notices."""

import importlib
import pkgutil

GUARDS = {
    name: guard
    for module in pkgutil.iter_modules(__path__)
    for name, guard in importlib.import_module(f"{__name__}.{module.name}").GUARDS.items()
}
