"""A short run of what `tests/long/test_following.py` does at length."""

import pytest

from tests.support.following import check_storm


@pytest.mark.guard("a replaced version is kept")
def test_under_edits_kills_and_outages_no_version_is_lost_and_the_folder_ends_complete(processes):
    check_storm(processes, steps=40, seed=1)
