"""A whole column of a table, which can name the line of a bad cell."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from peerd.tables.report import fault, quoted
from peerd.trust.arrays import Floats, Indices, Mask


class Column(NamedTuple):
    heading: str
    cells: NDArray[Any]  # numpy's strings take a third of the memory of Python's
    lines: Indices

    def refuse(self, wrong: Mask, cause: str) -> None:
        """Raises for the first cell that is wrong, if any is. `{}` in the cause stands for that cell."""
        if wrong.any():
            row = int(wrong.argmax())
            raise fault(self.lines[row], cause.replace("{}", quoted(self.cells[row]), 1))

    def plain_numbers(self) -> Floats | None:
        """The cells as numbers, if Python can read every one as it stands."""
        try:
            return self.cells.astype(float)
        except ValueError:
            return None
