"""A user's scheme in a daemon, which must go on serving, and blame no peer, when that scheme fails."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from peerd.base.logs import log
from peerd.base.plugins import PluginFault
from peerd.base.problems import Problem, Trouble
from peerd.trust.checked import METHODS
from peerd.trust.scheme import Scheme, SchemeSettings
from peerd.trust.schemes import DEFAULT, SCHEMES, find_scheme, make_scheme


def scheme_for_a_daemon(name: str, settings: SchemeSettings) -> Scheme:
    scheme = make_scheme(find_scheme(name), settings)
    return scheme if name in SCHEMES else cast(Scheme, Fallback(name, scheme))


class Fallback:
    """Passes each call on to the user's scheme and, from its first fault on, to the default one."""

    def __init__(self, name: str, scheme: Scheme) -> None:
        self.fault: str | None = None
        self._trouble = Trouble()
        self._name = name
        self._scheme = scheme

    def problems(self) -> list[Problem]:
        return self._trouble.current

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name) if name in METHODS else getattr(self._scheme, name)

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._scheme, method)(*arguments)
        except PluginFault as fault:
            self.fault, self._scheme = str(fault), make_scheme(DEFAULT, self._scheme.settings)
            log.error(self.fault)
            detail = f"the scheme {self._name} has failed, so `{DEFAULT}` decides instead"
            self._trouble.begin(Problem("scheme", detail, "the log says why; mend it, and restart the peer"))
        return getattr(self._scheme, method)(*arguments)
