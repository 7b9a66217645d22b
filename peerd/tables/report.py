"""How a file was understood, for the person who brought it."""

from collections import Counter
from collections.abc import Iterator

from peerd.base.text import counted


class Report:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.used = 0
        self.skipped: Counter[str] = Counter()  # lines, by what they are
        self._lines: dict[str, tuple[int, int]] = {}  # for each cause, its first line and how many more

    def warn_of_line(self, line: int, cause: str) -> None:
        first, more = self._lines.get(cause, (line, -1))
        self._lines[cause] = min(first, line), more + 1

    def sentences(self) -> Iterator[str]:
        yield from self.notes
        if self.used:
            skipped = ", ".join(counted(count, what) for what, count in self.skipped.items() if count)
            yield f"{counted(self.used, 'row')} used; {skipped or 'none'} skipped"
        for cause, (line, more) in self._lines.items():
            yield f"warning: line {line}{f' and {more:,} more' if more else ''}: {cause}"
        yield from (f"warning: {each}" for each in self.warnings)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:79] + "…")
