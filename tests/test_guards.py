"""Every guard in the source is claimed by a test, and can be removed. `make long` removes each in turn."""

from tests.support.guards import claims, guards, without


def test_every_guard_is_claimed_by_a_test_and_can_be_removed():
    marked = guards()
    assert sorted(each.name for each in marked) == sorted(claims())
    for guard in marked:
        compile(without(guard), guard.file, "exec")
