"""Providers that are away, slow or changing, among whole daemons."""

import asyncio
import signal
from pathlib import Path
from random import Random

import pytest

from peerd.base.errors import NotFound
from peerd.base.limits import MIB
from peerd.node.node import Parts
from tests.support.homes import founder, invited
from tests.support.nodes import sha256, write_files
from tests.support.stalling import stalling
from tests.support.waiting import eventually, wait_until

BIG = Random(1).randbytes(8 * MIB)
LIBRARY_WORDS = ("Errno", "Error", "aiohttp", "ssl:", "Connect call", "payload")


async def half_done(net, **request):
    go_on = asyncio.Event()
    provider, peer = await net.peer({"big": BIG}, parts=stalling(go_on, pieces=3)), await net.peer()
    download = await peer.begin("big", provider if request.pop("from_it", False) else None, **request)
    await eventually(lambda: peer.record(download).received >= 3 * MIB)
    await provider.stop()
    await peer.waiting(download)
    go_on.set()
    return provider, peer, download


def start_without_limit(provider):
    provider.flags[provider.flags.index("--upload-limit") + 1] = "1000MB"
    provider.start()


@pytest.mark.parametrize(("away", "limit"), [("killed", "100kB"), ("frozen", "1MB")])
def test_twelve_downloads_wait_for_their_provider_and_go_on_by_themselves(processes, away, limit):
    files = {f"file-{number}": BIG[number : 400_000 + number] for number in range(12)}
    provider = processes.peer("--upload-limit", limit, files=files)
    bystander = processes.peer(files={"other": b"1"}, join=provider)
    peer = processes.peer("--stall-timeout", "2", join=bystander)
    peer.await_peers(2)

    def queue():
        return [each for each in peer.api("GET", "/v1/downloads")["items"] if each["name"] in files]

    for name in files:
        peer.api("POST", "/v1/downloads", {"name": name})
    wait_until(lambda: all(each["size"] for each in queue()))
    provider.kill() if away == "killed" else provider.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: all(each["state"] == "done" or each["waiting_for"] == "provider" for each in queue()))
    reasons = [each["reason"] for each in queue() if each["state"] == "queued"]
    assert len(reasons) > 4 and all(provider.id[:10] in each and "peerd cancel" in each for each in reasons)
    assert not [word for word in LIBRARY_WORDS if word in str(queue())]
    assert peer.get(name="other")["state"] == "done"
    peer.kill()
    peer.start()
    start_without_limit(provider) if away == "killed" else provider.process.send_signal(signal.SIGCONT)
    wait_until(lambda: all(each["state"] == "done" for each in queue()))
    assert {each["name"]: Path(each["path"]).read_bytes() for each in queue()} == files
    assert peer.trust()[provider.id]["bad"] == 0


async def test_a_download_goes_on_from_any_provider_of_the_same_bytes(net):
    _, peer, download = await half_done(net)
    await net.peer({"big": b"a stranger's bytes"}, join=[peer.address])
    await eventually(lambda: "other bytes" in peer.record(download).reason)
    other = await net.peer({"under another name": BIG}, join=[peer.address])
    assert (await peer.finish(download))["providers"] == [other.id]
    assert peer.downloaded() == {"big": BIG} and other.node.uploads.bytes_sent <= 5 * MIB


async def test_asking_again_names_the_download_that_waits(net):
    provider, peer = await net.peer({"Album/a song": BIG[:500_000]}, upload_limit="5kB"), await net.peer()
    file, folder = await peer.begin("song"), await peer.api("POST", "/v1/downloads", {"folder": "Album"})
    await eventually(lambda: peer.record(file).size and peer.node.downloads.get(folder["id"]).current.size)
    await provider.stop()
    await eventually(
        lambda: all(each.current.waiting_for == "provider" for each in peer.node.downloads.all.values())
    )

    async def reason_for(**wish):
        failed = await peer.finish(await peer.api("POST", "/v1/downloads", wish))
        assert (failed["state"], failed["code"]) == ("failed", NotFound.code)
        return failed["reason"]

    for wish in ({"name": "song"}, {"name": "A Song"}, {"sha256": sha256(BIG[:500_000])}):
        assert (
            f"cancel {file['id']}" in (reason := await reason_for(**wish)) and "not looked for" not in reason
        )
    assert f"cancel {folder['id']}" in await reason_for(folder="Album")
    await peer.api("DELETE", f"/v1/downloads/{file['id']}")
    assert "not looked for again" in await reason_for(name="song")


async def test_with_from_it_waits_for_that_provider_alone(net):
    provider, peer, download = await half_done(net, from_it=True)
    other = await net.peer({"big": BIG, "small": b"1"}, join=[peer.address])
    await eventually(lambda: other.id in peer.live)
    await peer.fetch("small")
    await provider.start(join=[peer.address])
    assert (await peer.finish(download))["providers"] == [provider.id] and other.node.uploads.bytes_sent == 1


async def test_a_name_takes_its_providers_new_version_and_a_hash_does_not(net):
    provider, peer, by_name = await half_done(net)
    await provider.start(upload_limit="1kB", join=[peer.address])
    await net.acquainted()
    by_hash = await peer.begin(sha256=sha256(BIG))
    await eventually(lambda: peer.record(by_hash).size)
    write_files(provider.share, {"big": b"new"})
    assert Path((await peer.finish(by_name))["path"]).read_bytes() == b"new"
    await eventually(lambda: "does not offer the file now" in (peer.record(by_hash).reason or ""))
    await peer.api("DELETE", f"/v1/downloads/{by_hash['id']}")
    assert peer.downloaded() == {"big": b"new"} and not peer.bad_verdicts


async def test_a_mediated_download_outlasts_its_providers_restart(net):
    mediator = await net.mediator()
    provider = await net.peer({"big": BIG}, parts=stalling(asyncio.Event()), mediator=mediator.address)
    peer = await net.peer(mediator=mediator.address)
    download = await peer.begin("big")
    await eventually(lambda: peer.record(download).received)
    provider.parts = Parts()
    await provider.restart(listen=provider.address)
    assert (await peer.finish(download))["state"] == "done" and peer.downloaded() == {"big": BIG}


@pytest.mark.parametrize("limited", ["upload_limit", "download_limit"])
async def test_eight_files_arrive_under_a_low_limit(net, limited):
    """As at 10 kB/s with the usual time-out, thirty times as fast."""
    files = {f"file-{number}": BIG[number : 100_000 + number] for number in range(8)}
    settings = {"stall_timeout": 1, limited: "300kB"}
    await net.peer(files, **settings if limited == "upload_limit" else {})
    peer = await net.peer(**settings)
    downloads = await asyncio.gather(*map(peer.get, files))
    assert [[each["outcome"] for each in download["attempts"]] for download in downloads] == [["good"]] * 8
    assert peer.downloaded() == files


@pytest.mark.parametrize(("size", "most"), [(3 * MIB, 4), (3 * MIB, 1), (500_000, 4)])
async def test_a_file_that_drips_moves_to_a_fast_provider_that_appears(net, size, most):
    slow = await net.peer({"file": BIG[:size]}, upload_limit="5kB")
    peer = await net.peer(providers_per_download=most)
    download = await peer.begin("file")
    await eventually(lambda: slow.node.uploads.bytes_sent)
    fast = await net.peer({"file": BIG[:size]})
    assert (await peer.finish(download))["providers"] == [fast.id]
    assert peer.downloaded() == {"file": BIG[:size]} and not peer.bad_verdicts


async def test_the_same_file_is_sent_once_however_it_is_queued(net):
    provider = await net.peer({"big": BIG, "twin": BIG}, upload_limit="20MB")
    peer = await net.peer()
    requests = [{"name": "big"}, {"name": "big", "provider": provider}, {"name": "BIG"}, {"name": "twin"}]
    downloads = await asyncio.gather(*(peer.get(**each) for each in requests))
    assert [each["state"] for each in [*downloads, await peer.get("big")]] == ["done"] * 5
    assert peer.downloaded() == {"big": BIG, "twin": BIG} and provider.node.uploads.bytes_sent == len(BIG)
    (peer.home.downloads / "big").write_bytes(b"edited")
    assert await peer.fetch("big") == BIG


async def test_a_twin_goes_on_from_the_bytes_of_one_that_is_cancelled(net):
    go_on = asyncio.Event()
    provider, peer = await net.peer({"big": BIG}, parts=stalling(go_on, pieces=4)), await net.peer()
    first, second = await peer.begin("big"), await peer.begin("big")
    await eventually(lambda: peer.record(first).received >= 4 * MIB)
    await peer.api("DELETE", f"/v1/downloads/{first['id']}")
    go_on.set()
    await peer.finish(second)
    assert peer.downloaded() == {"big": BIG} and provider.node.uploads.bytes_sent < len(BIG) + 3 * MIB


async def test_a_provider_that_is_blocked_while_a_download_stands_in_line_is_not_used(net):
    provider, peer = (
        await net.peer({"big": BIG, "small": b"1"}, upload_limit="1MB"),
        await net.peer(parallel_downloads=1),
    )
    running = await peer.begin("big")
    await eventually(lambda: peer.record(running).state == "running")
    in_line = await peer.waiting(await peer.begin("small"), "turn")
    await peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "blocked"})
    assert [(await peer.finish(each))["state"] for each in (running, in_line)] == ["refused"] * 2
    assert not peer.downloaded()


def test_get_stops_watching_but_the_download_stays_queued(processes):
    provider = processes.peer("--upload-limit", "2MB", files={"so what.flac": BIG, "small": b"1"})
    peer = processes.peer("--parallel-downloads", "1", join=provider)
    key = peer.cli("get", "so", "what", "--no-wait").stdout.strip()
    wait_until(lambda: peer.api("GET", f"/v1/downloads/{key}")["received"])
    assert "its turn" in peer.cli("get", "small", "--timeout", "0.1").stderr  # which does not count
    (peer.home / "downloads/so what.flac").unlink()
    watching = peer.spawn("get", "so", "what", "--timeout", "1")
    wait_until(lambda: peer.api("GET", "/v1/downloads")["items"][0]["state"] == "running")
    provider.stop()
    told = watching.communicate()[1]
    assert watching.returncode == 1 and "stays queued" in told and provider.id[:10] in told
    assert "no peer offers" in peer.cli("get", "nothing", status=3).stderr
    start_without_limit(provider)
    wait_until((peer.home / "downloads/so what.flac").exists)


async def test_a_download_from_an_expelled_member_says_so(net):
    host = await founder(net)
    provider = await invited(net, host, {"film": bytes(4_000_000)}, upload_limit="200kB")
    download = await host.begin("film")
    await eventually(lambda: host.record(download).state == "running")
    await host.api("POST", "/v1/expulsions", {"peer": provider.id})
    await eventually(lambda: "it has been expelled" in (host.record(download).reason or ""))
    assert not host.bad_verdicts


async def test_a_provider_that_is_off_is_not_said_to_lack_the_file(net):
    provider, peer = await net.peer({"song.ogg": b"music"}), await net.peer()
    await net.summarised()
    await provider.stop()
    assert "did not answer, so 'other.ogg' was not found" in (await peer.get("other.ogg", provider))["reason"]
