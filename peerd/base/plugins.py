"""Classes that the user wrote: finding one by its name, and saying so when it fails.

A name from the API or from a peer must never come here, since importing a module runs it.
"""

import os
import re
import sys
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from peerd.base.errors import InvalidInput, PeerdError

_REFERENCE = re.compile(r"(\w+(?:\.\w+)*):(\w+)")
_NOT_THE_USERS = {"peerd", *sys.stdlib_module_names}
_LIBRARY = Path(os.__file__).parent

sources: dict[str, bytes] = {}  # of the user's modules that have been loaded, by name


class PluginFault(PeerdError):
    """The user's class raised, or returned what it must not."""


class Nonsense(Exception):
    """What is wrong with a result, as a clause such as "returned None, not a number"."""


def find_class(noun: str, name: str, base: type, built_in: Collection[str]) -> Any:
    """The subclass of `base` that is named as MODULE:CLASS, or under the entry point `peerd.NOUNs`."""
    from importlib.metadata import entry_points

    registered = {} if ":" in name else {each.name: each for each in entry_points(group=f"peerd.{noun}s")}
    if name in registered:
        module_name, attribute = registered[name].module, registered[name].attr or ""
    elif (parts := _REFERENCE.fullmatch(name)) and not parts[1].endswith(".py"):
        module_name, attribute = parts.groups()
    else:
        raise InvalidInput(
            f"unknown {noun} {name!r}; choose from {', '.join([*built_in, *registered])}, "
            "or write mine:Mine for the class Mine in the file mine.py of this folder"
        )
    try:
        with nullcontext() if name in registered else current_folder():
            module = _import_noting_sources(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            cause = f"the module {module_name} is neither installed nor in this folder"
        else:
            cause = f"importing it raised {_describe(error)}"
        raise InvalidInput(f"the {noun} {name} cannot be loaded: {cause}") from error
    found = getattr(module, attribute, None)
    if found is None:
        raise InvalidInput(f"the {noun} {name} cannot be loaded: {module!r} has no {attribute}")
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InvalidInput(f"the {noun} {name} is no subclass of peerd.{noun}s.{base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InvalidInput(f"the {noun} {name} has no method {missing[0]}")
    return found


def name_of(kind: type) -> str:
    return f"{kind.__module__}:{kind.__name__}"


@contextmanager
def current_folder() -> Iterator[None]:
    """Lets imports find its files: last, and only meanwhile, so that none of them can pose as a library."""
    sys.path.append(folder := os.getcwd())
    try:
        yield
    finally:
        sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(folder))


def _import_noting_sources(name: str) -> ModuleType:
    """The user's modules are those of its package, and all else that it imports and is not installed."""
    known = set(sys.modules)
    module = import_module(name)
    for new in sys.modules.keys() - known:
        top, file = new.partition(".")[0], Path(getattr(sys.modules[new], "__file__", None) or "")
        is_installed = file.is_relative_to(_LIBRARY) or {"site-packages", "dist-packages"} & set(file.parts)
        if file.suffix == ".py" and top != "peerd" and (top == name.partition(".")[0] or not is_installed):
            sources[new] = file.read_bytes()
    return module


@contextmanager
def blaming(culprit: str, method: str) -> Iterator[None]:
    """Around one call of the user's class, and the checks of its result."""
    try:
        yield
    except PluginFault:  # of another of its methods
        raise
    except Nonsense as error:
        raise PluginFault(f"{culprit} failed: {method}() {error}") from None
    except (Exception, SystemExit) as error:
        raise PluginFault(f"{culprit} failed: {method}() raised {_describe(error)}") from error


def _describe(error: BaseException) -> str:
    """With the last line that is the user's, rather than ours or a library's."""
    frames = [
        (Path(frame.f_code.co_filename).name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
    ]
    lines = [f" ({file}, line {line})" for file, line in frames if file == frames[0][0]]
    return f"{type(error).__name__}: {error}{''.join(lines[-1:])}"
