"""The guards of membership and push-sum."""

GUARDS = {
    "calls that fail at once": (
        "network/membership.py",
        "max(least, now - member.failing_since)",
        "least * 2 ** (member.failures - _FAILURES_TO_DIE)",
        "network/test_membership.py::test_checks_get_rarer_by_time_however_many_calls_failed_at_once",
    ),
    "a check without an outcome": (
        "network/membership.py",
        "self._next_check(member, now), now",
        "None, now",
        "network/test_membership.py::test_a_check_that_a_fault_of_our_own_left_without_an_outcome_is_repeated",
    ),
    "two opinions of a group": (
        "network/groups.py",
        "for _ in range(_OPINIONS)",
        "for _ in range(1)",
        "network/test_large.py::test_it_holds_its_groups_summaries_and_finds_a_file_in_another",
    ),
    "a sketch that is too small": (
        "wire/sketch.py",
        'cells["mark"].any() or cells["check"].any()',
        "False",
        "wire/test_sketch.py::test_a_sketch_gives_the_whole_difference_or_says_that_it_cannot",
    ),
    "memory for a testbed": (
        "lab/live/testbed.py",
        ".lack(script.peers)",
        ".lack(0)",
        "lab/test_testbed.py::test_too_little_memory_is_said_before_anything_starts",
    ),
    "a certificate that is not DER": (
        "wire/der.py",
        "if _der(tag, content := data[start:end]) != data[:end]:",
        "if (content := data[start:end]) is None:",
        "wire/test_der.py::test_a_length_that_is_left_open_is_refused",
    ),
    "the kind of a certificate's key": (
        "wire/der.py",
        " and rest.startswith(_key_info(key))",
        "",
        "wire/test_der.py::test_a_key_of_another_kind_is_no_identity",
    ),
    "the kind of a stored key": (
        "wire/identity.py",
        "key if private_pem(key) == pem else None",
        "key",
        "wire/test_der.py::test_a_stored_key_of_another_kind_is_refused",
    ),
    "containers that are still loading": (
        "lab/live/standing.py",
        "1 if loaded >= arrived else _LULLS_FOR_A_STRAGGLER",
        "1",
        "lab/test_testbed.py::test_a_standing_testbed_waits_for_peers_that_are_still_loading",
    ),
    "a half's framing": (
        "wire/server.py",
        "self.malformed.emit(caller, call)",
        "pass",
        "reputation/test_aggregator.py::test_a_half_with_broken_framing_drops_its_sender",
    ),
}
