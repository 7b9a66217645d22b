"""The schemes by name. A new one is a file beside this and a line here."""

from importlib import import_module

from peerd.base.errors import InvalidInput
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
OFFLINE_SCHEMES = tuple(name for name in SCHEMES if name != "mediated")  # those that need only ratings


def known_scheme(name: str) -> str:
    if name not in SCHEMES:
        raise InvalidInput(f"unknown scheme {name!r}; choose from {', '.join(SCHEMES)}")
    return name


def make_scheme(name: str, settings: SchemeSettings | None = None) -> Scheme:
    module, _, kind = SCHEMES[known_scheme(name)].partition(":")
    scheme: Scheme = getattr(import_module(f"{__name__}.{module}"), kind)(settings or SchemeSettings())
    return scheme
