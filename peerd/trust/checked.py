"""A user's scheme, with every result checked. Whatever goes wrong is a `PluginFault` that names it."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral, Real
from reprlib import repr as brief
from typing import Any

import numpy as np

from peerd.base.plugins import Nonsense, blaming, name_of
from peerd.trust.arrays import Floats
from peerd.trust.scheme import Lottery, Objection, Scheme
from peerd.trust.view import View, World

_LARGEST = 1e100  # so that no sum overflows
_WORTHIEST = 1e6  # of one verdict, which is published in a small float


def _expect(is_right: bool, result: Any, wanted: str) -> Any:
    if not is_right:
        raise Nonsense(f"returned {brief(result)}, not {wanted}")
    return result


def _numbers(result: Any, count: int, of: str) -> Floats:
    numbers = np.asarray(result)
    if numbers.dtype.kind not in "biuf" or numbers.ndim != 1:
        raise Nonsense(f"returned {brief(result)}, not a number for each of the {count} {of}")
    if len(numbers) != count:
        raise Nonsense(f"returned {len(numbers)} numbers for {count} {of}")
    floats: Floats = numbers.astype(float)
    if not (fitting := np.abs(floats) <= _LARGEST).all():
        raise Nonsense(f"returned {floats[~fitting][0]} among its numbers")
    return floats


def _scores(scheme: Scheme, result: Any, view: View) -> Floats:
    scores = _numbers(result, view.world.size, "peers")
    if isinstance(scheme, Lottery) and scores.min() < 0:
        raise Nonsense(f"returned {scores.min():g}, and a lottery has no negative chances")
    return scores


def _reasons(_: Scheme, result: Any, *__: object) -> Any:
    is_right = isinstance(result, list) and all(isinstance(each, str) for each in result)
    return _expect(is_right, result, "a list of sentences")


def _worth(_: Scheme, result: Any, *__: object) -> float:
    is_right = isinstance(result, Real) and abs(float(result)) <= _WORTHIEST
    return float(_expect(is_right, result, f"a number within ±{_WORTHIEST:,.0f}"))


def _flag(_: Scheme, result: Any, *__: object) -> bool:
    return bool(_expect(isinstance(result, (bool, np.bool_)), result, "True or False"))


def _objection(_: Scheme, result: Any, *__: object) -> Any:
    is_right = result is None or (isinstance(result, Objection) and isinstance(result.text, str))
    return _expect(is_right, result, "an Objection or None")


def _one_of(result: Any, choices: Sequence[int], wanted: str) -> int:
    return int(_expect(isinstance(result, Integral) and result in choices, result, wanted))


# Each is given the scheme, the method's result and the method's arguments, and returns the result to use.
METHODS: dict[str, Callable[..., Any]] = {
    "scores": _scores,
    "reasons": _reasons,
    "local_values": lambda _, result, evidence: _numbers(result, len(evidence.good), "tallies"),
    "weigh": _worth,
    "note": lambda *_: None,
    "accepts": _flag,
    "distrusts": _objection,
    "distrusts_file": _objection,
    "pick": lambda _, result, view, candidates, rng: _one_of(result, candidates, "one of the candidates"),
    "pick_offer": lambda _, result, view, offers, rng: _one_of(
        result, range(len(offers)), "an offer's index"
    ),
    "settles_for": _flag,
}


@cache
def checked(kind: type[Scheme]) -> type[Scheme]:
    """A subclass rather than a wrapper, so that the `scores` which `pick` asks for are checked too."""
    culprit = f"the scheme {name_of(kind)}"

    def checking(method: str, check: Callable[..., Any]) -> Callable[..., Any]:
        def call(self: Scheme, *arguments: Any, **named: Any) -> Any:
            if arguments and isinstance(view := arguments[0], View):
                # guard: a scheme cannot change the verdicts
                view.derived(_freeze)
            with blaming(culprit, method):
                result = getattr(kind, method)(self, *arguments, **named)
                return check(self, result, *arguments, **named)

        return call

    methods = {method: checking(method, check) for method, check in METHODS.items()}
    return type(kind.__name__, (kind,), methods | {"__init__": checking("__init__", lambda *_: None)})


def _freeze(view: View) -> None:
    """A slip such as `scores = view.own.good; scores -= …` would otherwise rewrite what we know."""
    view.world.derived(_freeze_world)
    _make_read_only(view.own, view.own_files)


def _freeze_world(world: World) -> None:
    _make_read_only(world, world.ratings, world.files)


def _make_read_only(*holders: object) -> None:
    for holder in holders:
        for field in type(holder).__annotations__:
            if isinstance(array := getattr(holder, field), np.ndarray):
                array.flags.writeable = False
