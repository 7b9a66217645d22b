"""The CSV file of a sweep, with a row for each run. It grows as runs end, so a sweep can go on from it."""

import csv
import fcntl
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

from peerd.base.atomic import replacing
from peerd.base.errors import Conflict, InvalidInput
from peerd.lab.simulation.runner import Figures

Key = tuple[str, ...]  # a run's options and seed, as they are written


class Journal:
    """A row has a run's key, its figures, and the digest of the code that made them."""

    def __init__(self, path: Path, file: BinaryIO, options: Key, figures: Key, code: str) -> None:
        self.done: dict[Key, Figures] = {}
        self._path, self._file = path, file
        self._options, self._figures, self._code = options, figures, code
        self._header = _csv([[*options, *figures, "code"]])

    @classmethod
    @contextmanager
    def opened(cls, path: Path, options: Key, figures: Key, code: str, runs: Sequence[Key]) -> Iterator[Self]:
        """Takes over a file only if all of its rows are among these runs. Leaves them in that order."""
        if path.exists() and not path.is_file():
            raise InvalidInput(f"{path} is no regular file")
        with path.open("a+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Conflict(f"another sweep is writing {path}") from None
            journal = cls(path, file, options, figures, code)
            journal._resume(set(runs))
            yield journal
            journal._sort(runs)

    def add(self, key: Key, figures: Figures) -> None:
        self._file.write(_csv([self._row(key, figures)]))
        self._file.flush()
        self.done[key] = figures

    def _row(self, key: Key, figures: Figures) -> list[str]:
        return [*key, *(_text(figures.get(name, [])) for name in self._figures), self._code]

    def _resume(self, runs: set[Key]) -> None:
        self._file.seek(0)
        if not (first := self._file.read(len(self._header))):
            self._file.write(self._header)
            self._file.flush()
            return
        # guard: a sweep overwrites no other file
        if first != self._header:
            raise self._refusal("was not written by this experiment")
        whole, _, torn = (first + self._file.read()).rpartition(b"\n")
        for line in whole.decode(errors="replace").split("\n")[1:]:
            self._adopt(line, runs)
        if torn:  # a kill or a full disk has cut the last row short
            self._file.truncate(len(whole) + 1)

    def _adopt(self, line: str, runs: set[Key]) -> None:
        try:
            *cells, code = next(csv.reader([line]))
            key, texts = tuple(cells[: len(self._options)]), cells[len(self._options) :]
            figures = {name: _figure(text) for name, text in zip(self._figures, texts, strict=True) if text}
        except (ValueError, csv.Error):
            raise self._refusal("has been edited") from None
        # guard: no rows of other code
        if code != self._code:
            raise self._refusal("has runs of other code: peerd, a scheme or an attack has changed since")
        # guard: no rows of other options
        if key not in runs:
            run = ", ".join(f"{name} {text}" for name, text in zip(self._options, key, strict=True) if text)
            raise self._refusal(f"has a run that this sweep has not ({run})")
        self.done[key] = figures

    def _refusal(self, cause: str) -> InvalidInput:
        return InvalidInput(f"{self._path} {cause}. It is left as it is; name another file, or delete it")

    def _sort(self, runs: Sequence[Key]) -> None:
        target = Path(os.path.realpath(self._path))
        mode = os.fstat(self._file.fileno()).st_mode
        with replacing(target) as file:
            os.fchmod(file.fileno(), mode)
            file.write(self._header + _csv(self._row(key, self.done[key]) for key in runs))


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _text(figure: float | list[float]) -> str:
    """With every digit, so that a sweep that went on gives the same means. A curve has spaces in it."""
    return " ".join(repr(float(each)) for each in (figure if isinstance(figure, list) else [figure]))


def _figure(text: str) -> float | list[float]:
    return list(map(float, text.split())) if " " in text else float(text)
