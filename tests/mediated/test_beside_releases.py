"""Either release's peers with either's mediator, where the two differ."""

import asyncio
from pathlib import Path

import pytest

from peerd.wire import mediation
from tests.support import releases
from tests.support.mediated import logged_in, verdict_note
from tests.support.processes import MEDIATOR
from tests.support.waiting import wait_until


@pytest.fixture(scope="module", params=releases.RELEASES)
def release(request, tmp_path_factory):
    return releases.build(request.param, tmp_path_factory.mktemp("release"))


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


def test_a_released_provider_that_comes_back_without_its_released_mediator_is_used(processes, release):
    mediator = processes.mediator(program=release.mediator)
    provider = processes.peer(
        "--mediator", mediator.address, files={"song.ogg": b"music"}, program=release.peer
    )
    user = processes.peer("--mediator", mediator.address, join=provider)
    user.await_peers(1)
    provider.kill()
    provider.flags = provider.flags[:-2]
    provider.start()
    wait_until(lambda: user.api("GET", "/v1/search?q=song")["items"])
    assert Path(user.get(name="song.ogg")["path"]).read_bytes() == b"music"
