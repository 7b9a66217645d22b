"""A folder, and pausing, under every order of events, in virtual time."""

from collections import Counter

import pytest

from peerd.base.limits import MIB
from peerd.download.queue import folder_jobs, jobs
from tests.support.downloading import SIZES, Simulation


def check_stormy_folder(seed):
    world = Simulation(seed, parallel=seed % 4 + 1)
    rng = world.rng
    offers = [world.version(str(n), rng.choice(SIZES[:5]), polluted=rng.random() < 0.1) for n in range(12)]
    providers = [world.provider(*offers, rate=2e6), world.provider(*rng.sample(offers, 5), rate=2e6)]
    single = world.version("single", 3 * MIB)
    world.provider(single, rate=1e6)
    keys = [world.get_folder(), world.get("single")]
    for _ in range(rng.randint(0, 25)):
        world.run(rng.choice([0.001, 0.1, 1, 20]))
        key, provider = rng.choice(keys), rng.choice(providers)
        match rng.randrange(9):
            case 0 | 1:
                world.set_paused(key, True)
            case 2 | 3:
                world.set_paused(key, False)
            case 4 | 5:
                provider.become(rng.choice(["up", "up", "down", "frozen", "busy"]))
                world.announce(provider)
            case 6:
                world.crash()
            case 7:
                world.fault_rate = rng.choice([0, 0.2])
            case 8 if rng.random() < 0.2 and not world.queue.downloads[key].finished:
                world.cancel(key)
                world.run(60, until=lambda key=key: world.queue.downloads[key].finished)
    world.fault_rate = 0
    for provider in providers:
        provider.become("up")
        world.announce(provider)
    for key in keys:
        world.set_paused(key, False)
    world.finish()

    assert all(good or sha256 in world.polluted for _, sha256, good in world.verdicts)
    assert not world.open and not world.queue._turns and not world.queue._line and not world.queue._keeps
    if not world.cancelled:
        good = [each for each in offers if each.sha256 not in world.polluted]
        assert world.placed == {each.name: each.sha256 for each in (*good, single)}
        folder = world.file(keys[0])
        assert (folder.files, folder.files_done) == (len(offers), len(good))
        assert folder.state == ("done" if len(good) == len(offers) else "refused")
    return world


def test_in_any_order_of_events_a_folder_ends_whole_and_blames_no_honest_provider():
    for seed in range(60):
        check_stormy_folder(seed)


@pytest.mark.parametrize("kind", ["folder", "file"])
def test_nothing_moves_while_it_is_paused_and_nothing_comes_twice(kind):
    world = Simulation(1)
    provider = world.provider(world.version("a", 20 * MIB), rate=1e6)
    key = world.get_folder() if kind == "folder" else world.get("a")
    world.run(10)
    world.set_paused(key, True)
    world.run(1)
    started = Counter(world.started)
    world.announce(provider)
    world.run(3600)
    world.crash()
    world.run(3600)
    assert set(world.started - started) <= {jobs.Save} and 0 < provider.pieces_sent < 20
    world.set_paused(key, False)
    world.finish()
    assert provider.pieces_sent == 20


def test_a_long_folder_lets_a_file_take_its_turn():
    world = Simulation(1, parallel=2)
    world.provider(*(world.version(str(n), 2 * MIB) for n in range(100)), rate=1e6)
    world.provider(world.version("single", 10))
    folder = world.get_folder()
    world.run(5)
    key = world.get("single")
    world.run(45)  # a scan may hold a turn for 20 s
    assert (world.file(key).state, world.file(folder).state) == ("done", "running")


@pytest.mark.guard("a finished batch is freed")
def test_a_finished_batch_is_not_kept_until_its_timer_is_due():
    world = Simulation(1, stall=3000)
    world.provider(*(world.version(str(n), MIB) for n in range(40)))
    world.get_folder()
    world.finish()
    assert world.queue._timers and not any(timer.part for timer in world.queue._timers)


def test_further_batches_are_asked_for_before_the_link_runs_dry():
    world = Simulation(1, parallel=8)
    world.provider(*(world.version(str(n), MIB) for n in range(40)), rate=1e5)
    world.get_folder()
    world.run(600, until=lambda: world.started[folder_jobs.ScanBatch])
    assert 3 < world.started[jobs.PullBatch] <= 6


def test_a_cheat_in_a_batch_is_blamed_though_a_fault_of_our_own_then_ends_the_batch():
    world = Simulation(1)
    offers = [world.version(str(n), 1000) for n in range(3)]
    cheat = world.provider(*offers, kind="wrong pieces")
    world.get_folder()
    world.run(60, until=lambda: world.started[jobs.PullBatch] == 2)
    world.fault_rate = 1
    world.run(5)
    assert (cheat.id, offers[0].sha256, False) in world.verdicts
