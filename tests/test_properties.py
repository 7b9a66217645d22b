"""Properties that hold for any input. Seeded, and quick."""

import hashlib
import json
import os
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mediator.terms import prefixes_of_query, terms_of_name
from peerd.base import limits
from peerd.base.errors import InvalidInput, TooLarge
from peerd.base.text import fold, printable
from peerd.download.disk.names import safe_name
from peerd.download.queue.piece_picker import PiecePicker
from peerd.filters.lists import FilterEntry, format_list, parse_list
from peerd.filters.rules import Rule
from peerd.protocol.halves import HalfMessage, HalfReply
from peerd.protocol.messages import Query
from peerd.protocol.model import Empty
from peerd.protocol.summary import Summary, may_hold, probes_for
from peerd.trust.pushsum.machine import Answer, Half, Position
from peerd.trust.pushsum.mass import Mass
from tests.support.parsers import PARSERS, survives
from tests.support.views import world

PIECES = [
    "i",
    "j",
    "v",
    "a",
    "1",
    "-",
    ".",
    ",",
    ";",
    "\t",
    " ",
    '"',
    "\n",
    "#",
    "*",
    "[",
    ":",
    "e9",
    "2024-01-01",
    '{"',
    "name",
    '":',
    "}",
    "\0",
]
tricky_bytes = st.binary(max_size=96) | st.lists(st.sampled_from(PIECES), max_size=30).map(
    lambda parts: "".join(parts).encode()
)


@pytest.mark.parametrize("parser", PARSERS)
@given(tricky_bytes)
def test_a_parser_fails_only_with_a_message(parser, data):
    assert survives(parser, data)


def values_within(value):
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if inner is None else max(1, len(inner)) + sum(map(values_within, inner))


marks = st.text(',[{"\\a', max_size=6)
documents = st.recursive(
    marks | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(marks, inner), max_leaves=12
)


@given(st.dictionaries(marks, documents), st.integers(1, 20))
def test_a_message_is_refused_for_its_number_of_values_whatever_its_strings_hold(document, most):
    refused = values_within(document) > most
    with patch.object(limits, "MESSAGE_VALUES", most), pytest.raises(TooLarge) if refused else nullcontext():
        assert Empty.decode(json.dumps(document).encode()) == Empty()


@given(st.text(min_size=1, max_size=255))
def test_a_safe_name_is_one_visible_legal_part_of_a_path(offered):
    name = safe_name(offered)
    assert (
        name == os.path.basename(name) == printable(name)
        and name[0] not in ".-"
        and len(name.encode()) <= 240
    )


@given(st.text(min_size=1, max_size=30), st.data())
def test_a_summary_never_hides_a_name_that_fits(name, data):
    folded = fold(name)
    start = data.draw(st.integers(0, len(folded) - 1))
    words = folded[start : data.draw(st.integers(start + 1, len(folded)))]
    assume(all(word in folded for word in fold(words).split()))
    (summary := Summary()).add(folded, "0" * 64)
    assert all(
        may_hold(summary.packed(), probes_for(each)) for each in (Query(words=words), Query(name=name))
    )


@given(st.text(max_size=60))
def test_the_mediator_finds_a_name_by_its_own_words(name):
    terms = terms_of_name(fold(name))
    assert all(any(term.startswith(prefix) for term in terms) for prefix in prefixes_of_query(fold(name)))


rules = st.builds(
    Rule,
    sha256=st.none() | st.binary(max_size=2).map(lambda data: hashlib.sha256(data).hexdigest()),
    name=st.none() | st.text(max_size=12) | st.text('*.#; a/!"{', max_size=6),
    keyword=st.none() | st.text(max_size=4),
    max_size=st.none() | st.integers(0, 9),
)


@given(rules, st.booleans(), st.booleans())
def test_export_then_import_gives_the_same_rule(rule, allow, private):
    try:
        entry = FilterEntry(rule.checked(), allow, private)
    except InvalidInput:
        assume(False)
    assert parse_list(format_list([entry])) == ([entry], [])


@given(
    st.integers(1, 30), st.lists(st.tuples(st.integers(1, 5), st.floats(0, 1), st.booleans()), max_size=20)
)
def test_however_providers_stall_and_fail_one_good_one_finishes_the_plan(count, runs):
    plan, stored = PiecePicker(count), []
    for most, share, stalls in [*runs, *[(3, 1, False)] * count]:
        run = plan.claim(most)
        stored += [piece for piece in run[: int(share * len(run))] if plan.complete(piece)]
        if not stalls:
            plan.release(run)
    assert sorted(stored) == list(range(count))


@given(
    st.lists(st.tuples(st.sampled_from("abcde"), st.sampled_from("abcde"), st.integers(-9, 9)), min_size=1),
    st.floats(0, 1),
)
def test_global_trust_is_a_distribution(ratings, damping):
    trust = world(ratings, damping=damping).trust
    assert trust.min() >= 0 and trust.sum() == pytest.approx(1)


@given(
    st.lists(
        st.dictionaries(st.integers(0, 9), st.tuples(st.floats(0, 1), st.floats(0, 0.5)), min_size=1),
        min_size=2,
    )
)
def test_no_sum_of_possible_halves_makes_our_next_half_impossible(halves):
    members, held = np.arange(5, dtype=np.uint64), None
    for pairs in halves:
        subjects = sorted(pairs)
        share, w = np.array([pairs[subject] for subject in subjects]).T
        half = Mass(np.array(subjects, np.uint64), np.stack((share * w.sum() / len(w), w)))
        held = held.plus(half, members) if held else half
    held.times(0.5).check_half()
    assert held.values.max() <= len(held.subjects)


counters = st.integers(0, (1 << 62) - 1)


@given(counters, counters, st.dictionaries(st.integers(0, (1 << 64) - 1), st.floats(0, 1), min_size=1))
def test_a_half_and_its_answer_cross_the_wire_unchanged(aggregation, serial, shares):
    position, x = Position(aggregation, 3), np.array(list(shares.values()))
    mass = Mass(np.array(list(shares), np.uint64), np.stack((x, 1 - x)))
    half = HalfMessage.decode(HalfMessage(Half(position, serial, mass)).encode()).half
    assert half[:2] == (position, serial)
    assert (half.mass.subjects.tolist(), half.mass.values.tolist()) == (list(shares), mass.values.tolist())
    for answer in (Answer(outcome, position) for outcome in ("counted", "stale", "early", "replayed")):
        assert HalfReply.decode(HalfReply(answer).encode()).answer == answer
