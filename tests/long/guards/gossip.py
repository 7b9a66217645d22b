"""The guards of membership and push-sum."""

GUARDS = {
    "x against w": (
        "trust/inspector.py",
        "return not gap.misfit",
        "return True",
        "trust/test_forgers.py::test_a_half_whose_x_does_not_fit_its_w_is_not_counted_either_way",
    ),
    "a member that swells": (
        "trust/inspector.py",
        "peer is not None and peer == self._swollen and",
        "peer is not None and",
        "trust/test_forgers.py::test_a_member_that_swells_cycle_after_cycle_is_avoided_if_others_remain",
    ),
    "a slow cycle that still gains": (
        "trust/cycle.py",
        "is_long and self.answered_steps > self._halved[0] + _STEPS_TO_HALVE",
        "is_long",
        "trust/test_forgers.py::test_a_long_cycle_is_given_up_only_if_it_has_stopped_gaining",
    ),
    "a starved half": (
        "trust/outliers.py",
        "all_w < _STARVED * our_w",
        "False",
        "trust/test_forgers.py::test_a_half_of_next_to_nothing_gets_none_of_ours",
    ),
    "the echo test": (
        "trust/inspector.py",
        "conduct.false_echoes += 1",
        "pass",
        "trust/test_forgers.py::test_a_forger_is_found_and_the_result_comes_out_clean_with_its_row[inflate-x-altered]",
    ),
    "an echo of a common w": (
        "trust/echo.py",
        "telling and most > _OTHER",
        "most > _OTHER",
        "trust/test_forgers.py::test_an_echo_says_nothing_of_a_w_that_everyone_holds",
    ),
    "an outlier is not dropped": (
        "trust/inspector.py",
        'misfits and self._turn >= partner.replies.test_from\n            self.exclude(peer, "outlier", now)',
        'misfits and self._turn >= partner.replies.test_from\n            self.exclude(peer, "altered", now)',
        "trust/test_forgers.py::test_a_peer_that_passes_forged_mass_on_is_never_dropped[inflate-x]",
    ),
    "a half taken back is no replay": (
        "trust/inspector.py",
        "partner.probes or partner.doubted",
        "partner.probes",
        "trust/test_forgers.py::test_a_peer_that_takes_its_half_back_is_not_taken_for_a_replayer",
    ),
    "a restart is no replay": (
        "trust/inspector.py",
        "theirs, now):\n            partner.last_half = None",
        "theirs, now):\n            pass",
        "trust/test_forgers.py::test_a_restart_within_a_cycle_is_not_taken_for_a_replay",
    ),
    "a released newcomer's v": (
        "trust/iteration.py",
        "new * (0.51 + 1 / len(members))",
        "0",
        "trust/test_forgers.py::test_a_newcomer_of_the_first_release_is_let_in_with_its_large_v",
    ),
    "rows for a minority only": (
        "trust/cycle.py",
        "2 * np.count_nonzero(awaited) >= len(awaited)",
        "True",
        "trust/test_forgers.py::test_signed_rows_make_up_only_for_a_minority",
    ),
    "no leap on a half": (
        "trust/pushsum.py",
        "half.position.aggregation > self.position.aggregation + 1",
        "False",
        "trust/test_forgers.py::test_a_half_for_a_far_aggregation_moves_no_one",
    ),
    "no one peer cuts us short": (
        "trust/pushsum.py",
        "not self.running or self._is_ready_for(position)",
        "True",
        "trust/test_forgers.py::test_one_peers_word_does_not_cut_a_cycle_short[position0]",
    ),
    "crossing halves are no replay": (
        "trust/inspector.py",
        " if _adds_a_member(ours, theirs) else None",
        "",
        "trust/test_forgers.py::test_exchanges_that_cross_are_not_taken_for_a_replay",
    ),
    "a refused peer gets in": (
        "trust/pushsum.py",
        "cycle.refused()",
        "pass",
        "trust/test_forgers.py::test_a_peer_whose_v_is_out_of_date_gets_in_by_its_own_calls",
    ),
    "no outlier without a crowd": (
        "trust/outliers.py",
        "len(dict(others)) >= _CROWD",
        "others",
        "trust/test_forgers.py::test_a_partner_stands_out_only_from_a_crowd",
    ),
    "creep": (
        "trust/iteration.py",
        "move * rate / (1 - rate) <= _CREEP",
        "True",
        "trust/test_pushsum.py::test_waiting_ratings_do_not_end_an_aggregation_whose_small_moves_add_up",
    ),
    "sides that counted apart": (
        "trust/pushsum.py",
        "return merging or self._iteration.has_nearly_converged(cycle)",
        "return position.aggregation == aggregation + 1 and self._iteration.has_nearly_converged(cycle)",
        "trust/test_pushsum.py::test_a_peer_that_is_far_ahead_is_joined_though_the_others_never_rest",
    ),
    "a half's framing": (
        "wire/server.py",
        "self.malformed.emit(caller, call)",
        "pass",
        "network/test_forgers.py::test_a_half_with_broken_framing_drops_its_sender",
    ),
    "only one failure is held back": (
        "reputation/aggregator.py",
        'self._shown is last and self._outcome(last) == "passed"',
        "True",
        "network/test_forgers.py::test_one_failed_result_is_not_shown_but_a_second_is",
    ),
}
