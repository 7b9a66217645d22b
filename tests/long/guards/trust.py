"""The guards of ratings and schemes."""

GUARDS = {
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
        "download/sources.py",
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
    "an unchecked hash is not told": (
        "store/verdicts.py",
        '"application", "user")',
        '"application", "user", "unchecked")',
        "reputation/test_files.py::test_only_checked_verdicts_that_were_given_in_public_are_told",
    ),
}
