"""What the mediator of the first release stored, when points were not yet bounded, under this one."""

import asyncio

import pytest

from peerd.protocol import mediation
from tests.support import releases
from tests.support.mediated import logged_in, verdict_note
from tests.support.processes import MEDIATOR


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return releases.build("fa52e5c", tmp_path_factory.mktemp("release"))


async def test_a_released_mediators_points_are_kept_and_can_still_be_corrected(
    net, processes, release, database_url
):
    mediator = processes.mediator("--database", database_url, program=release.mediator)
    rater, provider = await logged_in(net.stack, mediator, 2)
    notes = [await verdict_note(mediator, rater, provider, False) for _ in range(12)]
    for note in notes:
        await rater.call(mediator, mediation.VERDICT, note)
    before = mediator.trust()
    mediator.stop()

    await asyncio.to_thread(mediator.start, MEDIATOR)
    await rater.call(
        mediator, mediation.VERDICT, more := await verdict_note(mediator, rater, provider, False)
    )
    assert mediator.trust() == before and before[provider.id]["trust"] < 0
    for note in (*notes, more):
        await rater.call(mediator, mediation.VERDICT, note.model_copy(update={"good": True}))
    account = mediator.trust()[provider.id]
    assert (account["good"], account["bad"]) == pytest.approx((12, 1))
