import asyncio
import os
import resource
import time
from random import Random

from tests.download.test_folder_queue import check_stormy_folder
from tests.download.test_queue import check_stormy_run
from tests.support.crashing import kill_during_everything, kill_during_folders, kill_repeatedly
from tests.support.mediated import kill_under_load
from tests.support.processes import memory_of
from tests.support.siege import Siege


def test_a_thousand_kills_of_a_peer(processes, tmp_path):
    print(kill_repeatedly(processes, tmp_path / "downloads", kills=1000, seed=2))


def test_two_hundred_kills_during_folders(processes, tmp_path):
    print(kill_during_folders(processes, tmp_path / "downloads", kills=200, seed=2))


def test_two_hundred_kills_while_downloading_rating_undoing_and_backing_up(processes, tmp_path):
    print(kill_during_everything(processes, tmp_path / "downloads", kills=200, seed=2))


def test_ten_thousand_orders_of_events_in_the_download_machine():
    for seed in range(10_000):
        check_stormy_run(seed)
        check_stormy_folder(seed)


async def test_twenty_kills_of_the_mediator(net, processes, database_url):
    mediator = processes.mediator("--database", database_url)
    print(await kill_under_load(net.stack, mediator, database_url, 20, Random(2)), "verdicts acknowledged")


async def test_one_bad_verdict_and_a_thousand_downloads_lock_no_friend_out(net):
    mediator, rng = await net.mediator(), Random(1)
    friends = [
        await net.peer(
            {f"{n}-{k}": bytes([n, k]) for k in range(2)}, mediator=mediator.address, reshare="never"
        )
        for n in range(3)
    ]
    await net.acquainted()
    await friends[0].fetch("1-1")
    await friends[0].rate("1-1", "bad")
    for _ in range(1000):
        requester, provider = rng.sample(range(3), 2)
        os.unlink((await friends[requester].get(f"{provider}-0"))["path"])  # or it is not fetched again
    trust = [account["trust"] for account in (await mediator.trust()).values()]
    print(trust)
    assert min(trust) > 0.8


async def test_under_a_cap_on_memory_an_honest_peer_is_served_through_an_attack(net, processes):
    content = os.urandom(5 << 20)
    victim = processes.peer(files={"file": content})
    honest = processes.peer(join=victim)

    def fetch_anew():
        download = honest.get(name="file")
        (honest.home / "downloads/file").unlink(missing_ok=True)
        return download["state"]

    fetch_anew()
    pid = victim.process.pid
    cap = memory_of(pid, "VmData") + (384 << 20)  # the budgets in docs/limits.md, and the connections
    resource.prlimit(pid, resource.RLIMIT_DATA, (cap, cap))
    siege = Siege(victim, content)
    async with siege.laid_by([await net.stranger() for _ in range(30)]):
        outcomes, until = [], time.monotonic() + 40
        while time.monotonic() < until:
            outcomes.append(await asyncio.to_thread(fetch_anew))
    print(
        f"\n{siege.requests} hostile requests; {outcomes.count('done')} of {len(outcomes)} downloads; "
        f"peak {memory_of(pid, 'VmHWM') / 1e6:.0f} MB"
    )
    assert set(outcomes) == {"done"} and honest.trust()[victim.id]["bad"] == 0
