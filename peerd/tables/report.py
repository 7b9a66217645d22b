"""How a file was understood, for the person who brought it."""

from collections import Counter
from collections.abc import Iterator

from peerd.base.errors import InvalidInput
from peerd.base.text import counted


class TableReport:
    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.used = 0
        self.skipped: Counter[str] = Counter()  # lines, by what they are

    def sentences(self) -> Iterator[str]:
        yield from self.notes
        if self.used:
            skipped = ", ".join(counted(count, what) for what, count in self.skipped.items() if count)
            yield f"{counted(self.used, 'row')} used; {skipped or 'none'} skipped"
        yield from (f"warning: {each}" for each in self.warnings)


def fault(line: int, cause: str) -> InvalidInput:
    return InvalidInput(f"line {line}: {cause}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:79] + "…")
