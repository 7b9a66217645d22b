"""Finds where two large sets differ, in space that grows only with the difference.

Eppstein, Goodrich, Uyeda and Varghese, "What's the Difference? Efficient Set Reconciliation without
Prior Context". Each mark is XORed into four cells. What both sides have cancels out, and a cell in which
one mark is left gives that mark away, which in turn frees three more cells.
"""

import numpy as np

from peerd.base.errors import InvalidInput
from peerd.trust.arrays import NDArray

Marks = NDArray[np.uint64]

_PARTS = 4  # the cells are split into this many parts, and a mark has one cell in each
_CELL = np.dtype([("mark", "<u8"), ("check", "<u4")])
_SALT_BYTES = 8
# The constants of SplitMix64.
_MIXERS = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15], np.uint64)
MOST_CELLS = 2048  # a larger sketch would be hardly shorter than the list of all marks
MOST_BYTES = _SALT_BYTES + MOST_CELLS * _CELL.itemsize
_MOST_ROUNDS = 64  # an honest sketch takes about ten


def sketch_of(marks: Marks, differences: int, salt: bytes) -> bytes:
    """A sketch of the marks, with room for about `differences`.

    Another salt puts the marks in other cells.
    """
    cells = np.zeros(min(MOST_CELLS, _PARTS * (8 + differences // 2)), _CELL)
    _toggle(cells, marks, salt[:_SALT_BYTES])
    return salt[:_SALT_BYTES] + cells.tobytes()


def difference(sketch: bytes, marks: Marks) -> Marks | None:
    """The marks that only one side has, or None if they are too many for the sketch."""
    salt, table = sketch[:_SALT_BYTES], sketch[_SALT_BYTES:]
    if not table or len(table) % (_PARTS * _CELL.itemsize):
        raise InvalidInput(f"{len(sketch)} bytes are not a sketch")
    cells, found = np.frombuffer(table, _CELL).copy(), [marks[:0]]
    _toggle(cells, marks, salt)
    for _ in range(_MOST_ROUNDS):
        is_alone = (cells["check"] == _hashes(cells["mark"], salt)[0]) & (cells["mark"] != 0)
        if not is_alone.any():
            break
        found.append(np.array(sorted(set(cells["mark"][is_alone].tolist())), np.uint64))
        _toggle(cells, found[-1], salt)
    # guard: a sketch that is too small
    if cells["mark"].any() or cells["check"].any():
        return None
    return np.concatenate(found)


def _toggle(cells: NDArray[np.void], marks: Marks, salt: bytes) -> None:
    checks, *places = _hashes(marks, salt)
    for part, place in zip(cells.reshape(_PARTS, -1), places, strict=True):
        np.bitwise_xor.at(part["mark"], place % len(part), marks)
        np.bitwise_xor.at(part["check"], place % len(part), checks)


def _hashes(marks: Marks, salt: bytes) -> NDArray[np.uint32]:
    """For each mark, a checksum and the position of its cell in each part."""
    mixed = (marks ^ np.frombuffer(salt, "<u8")) + np.arange(1, 2 + _PARTS, dtype=np.uint64)[
        :, None
    ] * _MIXERS[2]
    for shift, mixer in zip((30, 27), _MIXERS, strict=False):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * mixer
    return np.asarray(mixed >> np.uint64(32), np.uint32)
