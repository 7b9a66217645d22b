"""Followed folders between real daemons."""

import pytest

from tests.support.following import check_storm

REST_SECONDS = 30


@pytest.mark.parametrize("seed", range(6))
def test_under_edits_kills_and_outages_no_version_is_lost_and_the_folder_ends_complete(processes, seed):
    print("\n", check_storm(processes, steps=300, seed=seed))
