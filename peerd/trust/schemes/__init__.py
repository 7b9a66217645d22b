"""The schemes by name: the built-in ones, and the user's own."""

from importlib import import_module

from peerd.base.errors import InvalidInput
from peerd.base.plugins import find_class
from peerd.trust.checked import checked
from peerd.trust.scheme import Scheme, SchemeSettings

DEFAULT = "robust"
SCHEMES = {
    "random": "uniform:Uniform",
    "sum": "summed:Summed",
    "gossiptrust": "gossiptrust:GossipTrust",
    "proportional": "proportional:Proportional",
    "dfr": "dfr:Dfr",
    "graded": "graded:Graded",
    "confidence": "confidence:Confidence",
    "similarity": "similarity:Similarity",
    "mediated": "mediated:Mediated",
    "robust": "robust:Robust",
}
SchemeKind = str | type[Scheme]  # the name of a built-in one, or the user's class
OFFLINE_SCHEMES = tuple(name for name in SCHEMES if name != "mediated")  # those that need only ratings


def find_scheme(name: str) -> SchemeKind:
    """What `make_scheme` needs for a name from the command line or the settings. It may import a module."""
    return name if name in SCHEMES else find_class("scheme", name, Scheme, SCHEMES)


def known_scheme(name: str) -> str:
    find_scheme(name)
    return name


def make_scheme(kind: SchemeKind, settings: SchemeSettings | None = None) -> Scheme:
    """A name must be that of a built-in scheme, so it may come from anywhere."""
    settings = settings or SchemeSettings()
    if not isinstance(kind, str):
        return checked(kind)(settings)
    if kind not in SCHEMES:
        raise InvalidInput(f"unknown scheme {kind!r}; choose from {', '.join(SCHEMES)}")
    module, _, name = SCHEMES[kind].partition(":")
    scheme: Scheme = getattr(import_module(f"{__name__}.{module}"), name)(settings)
    return scheme
