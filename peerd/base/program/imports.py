"""Much that is imported is used by few peers. It is put off until its first use, as in PEP 810.

While a listed module is imported, each of its deferred ones has a stand-in. A name taken from that
loads the real module when it is called, subclassed or looked into. It is not the real thing to `is`,
`except` or `import *`, so list only what its importer uses in none of those ways, on any path that we take.
A version of a library that cannot be imported with stand-ins is imported without.
"""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

DEFERRED = {
    "aiohttp": ".client .client_middleware_digest_auth .client_middlewares .connector .cookiejar .formdata"
    " .multipart .payload_streamer .resolver .tracing",
    "aiohttp.helpers": "email.policy netrc urllib.request",
    "aiohttp.payload": "mimetypes",
    "aiohttp.web": ".web_app .web_fileresponse .web_middlewares .web_routedef .web_runner .web_urldispatcher"
    " .web_ws .multipart argparse html tempfile",
    "attr": ".converters .validators",
    "click": ".formatting .termui",
    "email._parseaddr": "calendar",
    "nacl.bindings": ".bindings.crypto_aead .bindings.crypto_generichash .bindings.crypto_kx"
    " .bindings.crypto_pwhash .bindings.crypto_secretstream",
    "numpy": ".linalg .lib._arraypad_impl .lib._datasource .lib._histograms_impl .lib._index_tricks_impl"
    " .lib._iotools .lib._nanfunctions_impl .lib._polynomial_impl .lib._twodim_base_impl"
    " .lib._type_check_impl .lib._format_impl .lib._utils_impl .lib.mixins .lib.scimath pickle",
    "peerd.node.node": ".mediated.gatekeeper .mediated.link .mediated.registrar .mediated.requester"
    " .network.invited.entering .network.invited.inviting .network.invited.keeper .network.reach.relay",
    "pydantic._internal._generate_schema": "zoneinfo",
    "pydantic._internal._validators": "zoneinfo",
    "pydantic.plugin._loader": "importlib.metadata",
    "shutil": "bz2 lzma",
    "structlog": ".stdlib .testing .threadlocal .twisted pickle",
    "watchfiles": ".run anyio",
    "yarl": "idna",
}


def defer_unused_imports() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


@contextmanager
def without_module(name: str) -> Iterator[None]:
    """Within the block, a module that has not been loaded yet looks as if it were not installed."""
    with _standing_in({name: None}):
        yield


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in DEFERRED or not (spec := PathFinder.find_spec(name, path)):
            return None
        loader: Any = spec.loader
        execute, package = loader.exec_module, name.partition(".")[0]
        deferred = [package + each if each.startswith(".") else each for each in DEFERRED[name].split()]

        def execute_leanly(module: ModuleType) -> None:
            try:
                with _standing_in({each: _StandIn(each) for each in deferred}):
                    execute(module)
            except (ImportError, AttributeError, TypeError):
                execute(module)
            _hand_out_the_real_ones(module)

        loader.exec_module = execute_leanly
        return spec


@contextmanager
def _standing_in(stand_ins: dict[str, Any]) -> Iterator[None]:
    absent = {name: each for name, each in stand_ins.items() if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name, each in absent.items():
            if name in sys.modules and sys.modules[name] is each:
                del sys.modules[name]


def _hand_out_the_real_ones(module: ModuleType) -> None:
    """Others who take a deferred name from this module never see its stand-in."""
    names = {name: each for name, each in vars(module).items() if type(each) is _Name}
    getters = {name: property(lambda _, each=each: each.resolve()) for name, each in names.items()}  # type: ignore[misc]
    if getters:
        module.__class__ = type("module", (ModuleType,), getters)


def _load(name: str) -> ModuleType:
    if type(sys.modules.get(name)) is _StandIn:
        del sys.modules[name]
    return importlib.import_module(name)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is not self:
            return getattr(_load(self.__name__), name)
        if name == "__all__":
            return []
        if name.startswith("__"):
            raise AttributeError(name)
        return _Name(self.__name__, name)


class _Name:
    __slots__ = ("_module", "_name")

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def resolve(self) -> Any:
        return getattr(_load(self._module), self._name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.resolve()(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # `typing` looks for these in every annotation
            raise AttributeError(name)
        return getattr(self.resolve(), name)

    def __mro_entries__(self, bases: object) -> tuple[type]:
        return (self.resolve(),)

    def __instancecheck__(self, instance: object) -> bool:
        return isinstance(instance, self.resolve())

    def __or__(self, other: object) -> "_Name":
        """In an annotation."""
        return self

    __ror__ = __or__
