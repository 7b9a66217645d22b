import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from peerd.base.errors import InvalidInput
from peerd.protocol.sketch import MOST_BYTES, difference, sketch_of

MARKS = st.sets(st.integers(1, 2**64 - 1), max_size=60)


def packed(marks):
    return np.fromiter(marks, np.uint64)


@given(MARKS, MARKS, MARKS, st.integers(0, 100), st.binary(min_size=8, max_size=8))
@example(both=set(), ours=set(range(1, 100)), theirs=set(), room=0, salt=bytes(8))
@pytest.mark.guard("a sketch that is too small")
def test_a_sketch_gives_the_whole_difference_or_says_that_it_cannot(both, ours, theirs, room, salt):
    found = difference(sketch_of(packed(both | ours), room, salt), packed(both | theirs))
    assert found is None or sorted(found.tolist()) == sorted((both | ours) ^ (both | theirs))


@pytest.mark.parametrize("differences", [2, 20, 200])
def test_it_nearly_always_has_the_room_that_it_was_made_with(differences):
    rng, found = np.random.default_rng(1), 0
    for _ in range(100):
        marks = rng.integers(1, 2**64, 4000, np.uint64)
        sketch = sketch_of(marks[differences // 2 :], differences, rng.bytes(8))
        found += difference(sketch, marks[: -differences // 2]) is not None
    assert found >= 95 and len(sketch) < 400 + 25 * differences


@given(st.binary(max_size=500) | st.binary(min_size=200, max_size=200))
def test_any_bytes_are_refused_or_answered(sketch):
    try:
        found = difference(sketch, packed(range(1, 50)))
    except InvalidInput:
        assert len(sketch) % 48 != 8 or len(sketch) == 8
    else:
        assert found is None or len(found) < MOST_BYTES
