"""Callbacks by which a lower layer notifies higher ones without importing them."""

from collections.abc import Callable
from typing import Generic, ParamSpec

Arguments = ParamSpec("Arguments")


class Signal(Generic[Arguments]):
    def __init__(self) -> None:
        self._subscribers: list[Callable[Arguments, object]] = []

    def subscribe(self, callback: Callable[Arguments, object]) -> None:
        self._subscribers.append(callback)

    def emit(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        for callback in self._subscribers:
            callback(*args, **kwargs)
