"""Each guard is removed or weakened in a copy of the tree, and its test must then fail."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# The file, what stands there, what takes its place, and the test that notices.
GUARDS = {
    "the whole token": (
        "apikit/guard.py",
        '.encode(errors="replace"), self._authorization)',
        '.encode(errors="replace")[:40], self._authorization[:40])',
        "api/test_api.py::test_only_the_whole_token_will_do",
    ),
    "an offer's signature": (
        "wire/messages.py",
        'verifier.verify(provider, "offer", self.body, self.signature)',
        "pass",
        "download/test_downloads.py::test_an_offer_counts_only_under_its_providers_signature",
    ),
    "a shared rule's signature": (
        "clusters/clusters.py",
        "record.verify(self._directory.identity)",
        "pass",
        "clusters/test_clusters.py::test_a_rule_counts_only_under_its_authors_signature",
    ),
    "the piece list against the offer": (
        "download/fetching.py",
        "list_hash(digests) != offer.pieces",
        "False",
        "download/test_downloads.py::test_a_piece_list_that_is_not_the_signed_one_cannot_frame_an_honest_provider",
    ),
    "damage on our own disk": (
        "download/storage.py",
        "damaged := file.recheck()",
        "damaged := []",
        "download/test_downloads.py::test_damage_on_our_own_disk_blames_no_one",
    ),
    "may_dial is asked": (
        "wire/client.py",
        "may_dial(each, loopback=contact.loopback)",
        "True",
        "wire/test_addresses.py::test_a_peer_elsewhere_cannot_send_us_to_this_machine",
    ),
    "may_dial's rule": (
        "base/address.py",
        "ip.is_link_local or ",
        "",
        "wire/test_addresses.py::test_the_rule",
    ),
    "only present shares": (
        "share/rule.py",
        "file.folder in self._present",
        "True",
        "share/test_privacy.py::test_what_is_no_longer_shared_is_not_served_from_the_first_moment",
    ),
    "no copy of a secret": (
        "share/rule.py",
        "file.sha256 not in self.secrets.hashes",
        "True",
        "share/test_privacy.py::test_exclusions_can_be_taken_back_but_never_for_what_is_secret",
    ),
    "no home": (
        "share/disk.py",
        "raise IsAHome",
        "pass",
        "share/test_privacy.py::test_no_home_of_any_peer_or_mediator_is_offered",
    ),
    "no folder that has become a link": (
        "share/disk.py",
        "_require_no_links(indexed.folder)",
        "pass",
        "share/test_privacy.py::test_a_folder_swapped_for_a_link_is_not_followed",
    ),
    "a download stays one": (
        "store/index.py",
        "file.size > 0",
        "False",
        "share/test_privacy.py::test_a_download_stays_one_wherever_it_is_moved",
    ),
    "a withdrawn file is cut off": (
        "share/provider.py",
        "revision != self._shares.revision",
        "False",
        "share/test_privacy.py::test_a_file_that_leaves_the_share_is_cut_off_in_mid_transfer",
    ),
    "the mediator's old list": (
        "mediated/link.py",
        "await self._unlist_earlier_files()",
        "pass",
        "share/test_privacy.py::test_the_mediator_does_not_list_a_share_that_was_taken_off",
    ),
    "a blocked peer": (
        "share/gate.py",
        '== "blocked"',
        '== ""',
        "share/test_privacy.py::test_a_blocked_peer_can_neither_search_nor_fetch",
    ),
    "a closed home": (
        "base/program/home.py",
        "write_private(mark, ",
        "print(mark, ",
        "share/test_privacy.py::test_a_home_that_ran_with_a_secret_does_not_open_by_mistake",
    ),
    "no downloads into a home": (
        "node/folders.py",
        "_is_private(folder.resolve(), home)",
        "_is_private(folder, home) and False",
        "share/test_privacy.py::test_no_download_can_become_the_settings",
    ),
    "damage before a scan": (
        "download/judging.py",
        "untouched = after.same_bytes_as(before)",
        "untouched = False",
        "download/test_folders.py::test_a_scanner_that_objects_to_what_our_own_disk_did_blames_no_one",
    ),
    "no stranger's version": (
        "download/machine/choice.py",
        "each.provider in record.offered_by and ",
        "",
        "download/test_machine.py::test_a_strangers_other_bytes_do_not_replace_the_file_and_the_reason_tells_of_them",
    ),
    "an admission's own file": (
        "mediated/admissions.py",
        "self._by_requester.get(requester, {}).get(sha256)",
        "next(iter(self._by_requester.get(requester, {}).values()), None)",
        "mediated/test_peers.py::test_an_admission_opens_only_its_own_file_to_its_own_requester",
    ),
    "brokered only if listed": (
        "../mediator/store/transfers.py",
        "not catalogue.lists(db, wanted.provider, wanted.sha256)",
        "False",
        "mediated/test_verdicts.py::test_a_made_up_file_is_neither_brokered_nor_accepted[sqlite]",
    ),
    "accepted only if offered": (
        "share/provider.py",
        "Query(sha256=request.sha256)",
        "None",
        "mediated/test_verdicts.py::test_a_made_up_file_is_neither_brokered_nor_accepted[sqlite]",
    ),
    "a rater's points": (
        "../mediator/rules.py",
        "min(points, max(MOST_POINTS, counted))",
        "points",
        "mediator/test_rules.py::test_fair_takes_five_keys_to_shut_a_gate_however_often_they_speak",
    ),
    "a rater's judged verdicts": (
        "../mediator/rules.py",
        "word.verdicts <= MOST_JUDGED",
        "True",
        "mediator/test_rules.py::test_fair_lets_no_one_earn_points_without_end",
    ),
    "a transfer opens the gate once": (
        "../mediator/store/transfers.py",
        ".where(transfers.c.accepted.is_(False))",
        "",
        "mediator/test_service.py::test_a_transfer_opens_the_gate_once[postgresql]",
    ),
    "a transfer lost in a restart": (
        "../mediator/store/transfers.py",
        "    _close_superseded(db, rules, transfer)\n",
        "",
        "mediator/test_service.py::test_a_verdict_on_the_same_file_settles_a_transfer_that_a_restart_lost[sqlite-True]",
    ),
    "a provider that has stopped beating": (
        "../mediator/store/transfers.py",
        "(now if trust_presence else 0)",
        "0",
        "mediator/test_service.py::test_nothing_is_brokered_for_a_provider_that_has_stopped_beating[sqlite]",
    ),
    "a search's words at the mediator": (
        "../mediator/store/catalogue.py",
        "dict.fromkeys(words.split())",
        "words.split()",
        "mediator/test_service.py::test_no_search_is_an_error[sqlite]",
    ),
    "a search's words at a peer": (
        "store/index.py",
        "dict.fromkeys(fold(",
        "list(fold(",
        "mediated/test_verdicts.py::test_a_search_of_odd_characters_finds_nothing_and_harms_no_one[sqlite]",
    ),
    "few calls at the mediator": (
        "mediated/link.py",
        "limits.CONNECTIONS_PER_PEER // 2",
        "1000",
        "mediated/test_gate.py::test_a_burst_from_keys_that_never_logged_in_admits_none[sqlite]",
    ),
    "a busy beat is no outage": (
        "mediated/link.py",
        "self.up = self.up or None",
        "self._set_down(error)",
        "mediated/test_gate.py::test_a_mediator_that_cannot_keep_up_is_not_down[busy]",
    ),
    "a broken call is no outage": (
        "mediated/link.py",
        "        if self.up is False:\n            return MediatorDown",
        "        if True:\n            return MediatorDown",
        "mediated/test_gate.py::test_a_mediator_that_cannot_keep_up_is_not_down[hanging up]",
    ),
    "an admission's bytes": (
        "mediated/admissions.py",
        "size > self.bytes_left",
        "False",
        "mediated/test_gate.py::test_an_admission_is_spent_by_ranges_that_never_finish_the_file[sqlite]",
    ),
    "an admission's age": (
        "mediated/admissions.py",
        "min(self.until, self.used_at + IDLE_SECONDS)",
        "self.used_at + IDLE_SECONDS",
        "mediated/test_gate.py::test_an_admission_lapses_however_often_it_is_used",
    ),
    "a provider that is logged in must sign": (
        "mediated/requester.py",
        "transfer is None or provider not in self._link.online",
        "True",
        "mediated/test_verdicts.py::test_a_provider_that_is_logged_in_is_not_used_without_a_transfer[knows no such call]",
    ),
    "an unlisted file is no way round": (
        "../mediator/store/transfers.py",
        "raise Conflict(",
        "raise NotFound(",
        "mediated/test_verdicts.py::test_a_provider_that_is_logged_in_is_not_used_without_a_transfer[lists nothing]",
    ),
    "owed verdicts before a search": (
        "mediated/requester.py",
        "self._link.up and self._caught_up",
        "self._link.up",
        "mediated/test_verdicts.py::test_a_verdict_that_waited_on_the_disk_goes_before_the_next_search",
    ),
    "a slow first login": (
        "mediated/requester.py",
        " and self._link.up is not None",
        "",
        "mediated/test_gate.py::test_a_requester_whose_first_login_is_slow_is_not_refused",
    ),
    "a lock's time-out is busy": (
        "../mediator/store/faults.py",
        "state.startswith(_BUSY_STATES)",
        "False",
        "mediator/test_database.py::test_a_lock_that_is_held_is_busy_and_not_down",
    ),
    "bad text is no outage": (
        "../mediator/store/faults.py",
        "state.startswith(_INVALID_STATES) or isinstance(error, exc.DataError)",
        "False",
        "mediator/test_database.py::test_text_that_the_database_cannot_hold_is_no_outage",
    ),
    "a commit is not repeated": (
        "../mediator/store/database.py",
        "if committing or not",
        "if not",
        "mediator/test_database.py::test_a_silent_commit_is_not_repeated_and_only_a_second_is_an_outage",
    ),
    "turns at the database": (
        "../mediator/store/database.py",
        "Slots(threads + 1)",
        "Slots(1000)",
        "mediator/test_database.py::test_a_caller_that_floods_the_database_waits_behind_itself",
    ),
    "readiness needs a write": (
        "../mediator/store/ledger.py",
        "mediator.update().values(checked_at=now)",
        "select(mediator)",
        "mediator/test_database.py::test_a_database_that_takes_no_write_is_not_ready",
    ),
    "an old SQLite": (
        "../mediator/store/engines.py",
        "sqlite3.sqlite_version_info < _OLDEST_SQLITE",
        "False",
        "mediator/test_database.py::test_an_sqlite_that_is_too_old_is_refused_by_name",
    ),
    "a silent connection": (
        "../mediator/store/database.py",
        "tasks.repeat(database.watchdog.round)",
        "pass",
        "mediator/test_database.py::test_frozen_backends_are_replaced",
    ),
    "x against w": (
        "trust/inspector.py",
        "return not gap.misfit",
        "return True",
        "trust/test_forgers.py::test_a_half_whose_x_does_not_fit_its_w_is_not_counted_either_way",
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
    "creep": (
        "trust/iteration.py",
        "moves[-1] * rate / (1 - rate) <= slack * _CREEP",
        "True",
        "trust/test_pushsum.py::test_under_steady_ratings_every_aggregation_finishes_even_where_v_creeps",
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
    "a private verdict stays so": (
        "reputation/files.py",
        " if each.public)",
        ")",
        "reputation/test_files.py::test_only_checked_verdicts_that_were_given_in_public_are_told",
    ),
    "hashes are withdrawn": (
        "reputation/files.py",
        "if self.publishes:",
        "if True:",
        "reputation/test_files.py::test_only_checked_verdicts_that_were_given_in_public_are_told",
    ),
    "an old verdict tells no hash": (
        "store/schema.py",
        "public INTEGER NOT NULL DEFAULT 0",
        "public INTEGER NOT NULL DEFAULT 1",
        "reputation/test_files.py::test_verdicts_from_before_the_upgrade_tell_no_hash",
    ),
    "a refusal lapses": (
        "reputation/refusals.py",
        "now - self._since[subject] < LAPSE",
        "True",
        "reputation/test_files.py::test_a_file_that_three_trusted_peers_found_bad_is_refused_from_a_new_key",
    ),
    "a person's word is on the name": (
        "store/verdicts.py",
        "fold(row.name) if by_user and row.name else None",
        "None",
        "reputation/test_files.py::test_a_persons_word_is_on_the_name_and_a_scanners_praise_does_not_answer_it",
    ),
    "other versions are asked for": (
        "download/finding.py",
        "self._reputation.settles_for(*candidate)",
        "True",
        "reputation/test_files.py::test_one_complaint_steers_the_choice_among_versions_but_refuses_nothing",
    ),
    "a record's verdicts are bounded": (
        "wire/checks.py",
        "count <= limits.FILE_VERDICTS_PER_PEER",
        "count",
        "reputation/test_files.py::test_a_malformed_record_means_nothing[too many]",
    ),
    "strangers refuse nothing": (
        "trust/standing.py",
        "np.maximum(served_us, self.raters.vouched)",
        "1",
        "trust/test_robust.py::test_friends_can_make_us_distrust_but_one_friend_or_any_number_of_strangers_cannot",
    ),
    "a witness answers look-alikes": (
        "trust/standing.py",
        "accusation @ (1 / self._testimony.look_alikes[raters])",
        "accusation.sum()",
        "trust/test_robust.py::test_one_good_word_answers_any_number_of_trusted_look_alikes[f1]",
    ),
    "a loud crowd refuses nothing": (
        "trust/standing.py",
        "found.hearsay > -_AUDIBLE",
        "False",
        "trust/test_robust.py::test_a_loud_crowd_that_has_served_us_unchecked_files_refuses_nothing",
    ),
    "typical complaints": (
        "trust/standing.py",
        "_typical(complaints[testimony.raters])",
        "0",
        "trust/test_robust.py::test_a_smear_of_everyone_does_not_send_us_to_new_keys",
    ),
    "unvouched praise": (
        "trust/standing.py",
        "_MOST_UNVOUCHED_PRAISE = 0.35",
        "_MOST_UNVOUCHED_PRAISE = 3",
        "trust/test_robust.py::test_praise_that_no_check_vouches_for_shuts_no_stranger_out",
    ),
    "an unchecked hash is not told": (
        "store/verdicts.py",
        "'application', 'user')",
        "'application', 'user', 'unchecked')",
        "reputation/test_files.py::test_only_checked_verdicts_that_were_given_in_public_are_told",
    ),
}


@pytest.mark.parametrize("guard", GUARDS)
def test_a_guard_that_is_removed_is_missed(tmp_path, guard):
    file, old, new, test = GUARDS[guard]
    for folder in ("peerd", "mediator", "tests", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    source = (path := tmp_path / "peerd" / file).read_text()
    assert source.count(old) == 1, "the guard has moved"
    path.write_text(source.replace(old, new))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", "--timeout=30", f"tests/{test}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "1 failed" in done.stdout, done.stdout
