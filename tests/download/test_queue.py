"""The download queue in virtual time: under random orders of events, and in some fixed scenarios."""

import pytest

from peerd.base.limits import MIB
from peerd.download.queue import jobs
from tests.support.downloading import CHEATS, SIZES, Simulation


def stormy_run(seed):
    """Anything may happen for a while. Then the honest providers stay, and the disk works."""
    world = Simulation(seed, parallel=1 + seed % 3, providers=1 + seed // 3 % 4)
    rng = world.rng
    titles = {name: world.version(name, rng.choice(SIZES)) for name in "abc"}
    honest = [world.provider(*titles.values()) for _ in range(rng.randint(1, 3))]
    others = [world.provider(*titles.values(), kind=kind) for kind in rng.sample(CHEATS, rng.randint(0, 2))]
    if rng.random() < 0.4:
        others.append(
            world.provider(
                *(world.version(name, rng.choice(SIZES), polluted=True) for name in titles), kind="polluter"
            )
        )
    asked = {}

    def ask():
        names = rng.sample(sorted(titles), rng.choice([1, 1, 3]))
        request = {"provider": rng.choice(honest).id} if rng.random() < 0.2 else {}
        asked[world.get(*names, **request)] = request

    def change_state():
        provider = rng.choice(honest + others)
        provider.become(rng.choice(["up", "up", "down", "frozen", "busy", "mute"]))
        provider.rate = rng.choice([30_000, 2e6, 50e6])
        if rng.random() < 0.5:  # news can be lost
            world.announce(provider)

    def new_version():
        name = rng.choice(sorted(titles))
        titles[name] = world.version(name, rng.choice(SIZES))
        for provider in honest:
            provider.hold(titles[name])

    def cancel():
        if unfinished := [key for key, each in world.queue.downloads.items() if not each.finished]:
            world.cancel(rng.choice(unfinished))

    def change_disk():
        world.has_room, world.fault_rate = rng.random() < 0.7, rng.choice([0, 0, 0.2])

    happenings = [ask, change_state, new_version, cancel, change_disk, world.damage, world.crash]
    for happen in rng.choices(happenings, [4, 8, 1, 1.5, 1, 3, 1], k=40):
        happen()
        world.run(rng.choice([0, 0.01, 0.1, 0.5, 3, 40]) * rng.random())
    for provider in honest + others:
        provider.rate = 50e6
        provider.become("up")
    world.has_room, world.fault_rate = True, 0
    return world, asked


def never_fitted(file):
    return file.state == "refused" and "Make room" in file.reason


def check_stormy_run(seed):
    world, asked = stormy_run(seed)
    honest = {each.id for each in world.providers.values() if each.kind == "honest"}
    offered_by_honest = {
        (key, place)
        for key, each in world.queue.downloads.items()
        for place, file in enumerate(each.record.files)
        if not file.finished and honest & set(file.providers) and key not in world.cancelled
    }
    world.finish()
    assert not honest & {provider for provider, _, good in world.verdicts if not good}
    assert not (world.partials or world.open or world.running or list(world.queue.seeking()))
    assert not world.polluted & set(world.placed.values())
    for key, place in offered_by_honest:
        file = world.queue.downloads[key].record.files[place]
        assert file.state == "done" or never_fitted(file), file
    for key, request in asked.items():
        for file in world.queue.downloads[key].record.files:
            if request:
                assert {each.peer for each in file.attempts} <= {request["provider"]}
            # Nothing ends for a passing cause, once an honest provider has been tried for it.
            if file.state != "done" and any(each.peer in honest for each in file.attempts):
                assert file.reason == "cancelled" or never_fitted(file), file
    return world


@pytest.mark.parametrize("first", [0, 1000])
def test_in_any_order_of_events_it_ends_blames_no_honest_provider_and_leaves_nothing_behind(first):
    worlds = [check_stormy_run(seed) for seed in range(first, first + 200)]
    files = [
        file for world in worlds for each in world.queue.downloads.values() for file in each.record.files
    ]
    assert {file.state for file in files} == {"done", "refused", "failed"}
    assert {each.outcome for file in files for each in file.attempts} >= {"good", "bad", "failed"}


@pytest.fixture
def world():
    return Simulation(seed=1)


def half_done(world, **request):
    """A download whose only provider has gone away in the middle."""
    provider = world.provider(world.version("a", 20 * MIB), rate=1e6)
    key = world.get("a", **dict.fromkeys(request, provider.id))
    world.run(60, until=lambda: world.file(key).received >= 10 * MIB)
    provider.become("down")
    world.run(5)
    assert (world.file(key).waiting_for, world.file(key).providers) == ("provider", [provider.id])
    return provider, key


def test_it_waits_for_days_across_restarts_without_polling_hard(world):
    provider, key = half_done(world)
    for _ in range(3):
        world.run(86_400)
        world.crash()
    assert world.started[jobs.FindOffers] < 3 * 86_400 / 250
    world.run(1000)
    provider.become("up")
    world.announce(provider)
    world.finish(seconds=45)
    assert world.file(key).state == "done" and provider.pieces_sent == 20


def test_after_a_restart_a_name_that_was_never_offered_is_given_ten_minutes(world):
    late, never = world.get("late"), world.get("never")
    world.crash()
    world.run(500)
    world.provider(world.version("late", 10))
    world.finish(seconds=500)
    assert (world.file(late).state, world.file(never).code) == ("done", "not-found")


def test_news_without_end_does_not_make_it_poll(world):
    provider, _ = half_done(world)
    for _ in range(3600):
        world.announce(provider)
        world.run(1)
    assert world.started[jobs.FindOffers] < 400


@pytest.mark.guard("no stranger's version")
def test_a_strangers_other_bytes_do_not_replace_the_file_and_the_reason_tells_of_them(world):
    provider, key = half_done(world)
    world.provider(world.version("a", MIB))
    world.run(3600)
    assert world.file(key).sha256 == provider.files["a"].sha256 and "other bytes" in world.file(key).reason


def test_a_stranger_cannot_swap_the_file_by_first_offering_the_same_bytes(world):
    provider, key = half_done(world)
    stranger = world.provider(provider.files["a"], state="mute")
    world.run(3600)
    stranger.hold(world.version("a", MIB))
    stranger.become("up")
    world.run(3600)
    assert (world.file(key).sha256, world.file(key).state) == (provider.files["a"].sha256, "queued")


def test_a_helper_that_has_other_bytes_under_that_name_does_not_swap_the_file(world):
    provider, _ = half_done(world)
    offer = provider.files["a"]
    helper = world.provider(offer.model_copy(update={"name": "copy"}), world.version("a", MIB), rate=1e6)
    world.run(60, until=lambda: helper.pieces_sent)
    helper.become("down")
    world.run(5)
    helper.become("up")
    world.finish()
    assert world.placed == {"a": offer.sha256}


def test_a_provider_that_stays_and_never_delivers_does_not_keep_other_versions_out(world):
    provider, key = half_done(world)
    provider.become("mute")
    other = world.provider(world.version("a", MIB))
    world.finish()
    assert world.file(key).sha256 == other.files["a"].sha256


def test_a_long_line_at_a_provider_is_waited_out(world):
    provider = world.provider(world.version("a", MIB), state="mute")
    key = world.get("a")
    world.run(110)
    assert (world.file(key).state, world.started[jobs.Pull]) == ("running", 1)
    world.run(3600)
    assert world.started[jobs.Pull] <= 5  # each time it waits twice as long
    provider.become("up")
    world.finish(seconds=25)


@pytest.mark.parametrize("state", ["down", "frozen", "mute"])
def test_downloads_from_a_provider_that_is_stuck_hold_up_no_others(world, state):
    stuck = world.provider(*(world.version(str(number), 9 * MIB) for number in range(50)), rate=1e5)
    world.provider(world.version("other", MIB))
    keys = [world.get(name) for name in stuck.files]
    world.run(10)
    stuck.become(state)
    other = world.get("other")
    world.run(80)
    assert world.file(other).state == "done" and not any(world.file(key).finished for key in keys)


@pytest.mark.parametrize("most", [1, 4])
def test_a_drip_is_kept_until_a_better_provider_takes_over(most):
    world = Simulation(seed=1, providers=most)
    offer = world.version("a", 3 * MIB)
    drip = world.provider(offer, rate=100)
    key = world.get("a")
    world.run(600)
    world.provider(offer, rate=10)
    world.run(600)
    assert world.file(key).providers[0] == drip.id and not world.file(key).attempts
    fast = world.provider(offer)
    world.finish(seconds=40)
    assert world.file(key).providers == [fast.id]


def test_a_provider_with_no_end_of_bad_versions_is_given_up(world):
    polluter = world.provider(world.version("a", 10, polluted=True))
    key = world.get("a")
    for _ in range(10_000):
        if not any(
            isinstance(job, (jobs.FindOffers, jobs.Open, jobs.Admit, jobs.Pull)) for job in world.running
        ):
            polluter.hold(world.version("a", 10, polluted=True))
        world.run(0.01)
    assert world.file(key).state == "refused" and len(world.file(key).rejected) == 3


def test_one_file_that_cannot_be_had_does_not_stop_the_rest_of_a_list(world):
    away = world.provider(world.version("a", 9 * MIB), rate=1e6)
    world.provider(world.version("b", 10), world.version("c", 10, polluted=True))
    download = world.queue.downloads[world.get("a", "b", "c", "d")]
    world.run(2)
    away.become("down")
    world.run(100)
    assert [file.state for file in download.record.files] == ["queued", "done", "refused", "failed"]
    world.crash()
    away.become("up")
    world.finish()
    assert sorted(world.placed) == ["a", "b"] and world.started[jobs.Deliver] == 3
