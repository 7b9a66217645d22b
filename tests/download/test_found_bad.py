"""A file that a friend has found bad: the user is told, is asked, and its provider earns nothing."""

import os
import subprocess

import pytest

from peerd.base.limits import MIB
from tests.reputation.test_files import file_trust, hears
from tests.support.albums import tree_at
from tests.support.homes import founder, invited
from tests.support.nodes import SCANNER, sha256
from tests.support.processes import PEERD
from tests.support.waiting import wait_until

FAKE = b"EVIL, or just not the film"
FILMS = {"films/film.mkv": FAKE, "films/cover.jpg": b"cover", "films/extras.mkv": bytes(MIB + 1)}


async def club(net, *, friends_scanner=None, **settings):
    provider, friend = await net.peer(FILMS), await net.peer(scanner=friends_scanner)
    user = await net.peer(**settings)
    await net.acquainted()
    if (await friend.get("film.mkv"))["state"] == "done":
        await friend.rate("film.mkv", "bad")
    await hears(user, FAKE, bad=1)
    return provider, friend, user


async def credit(user, provider):
    return (await user.trust())[provider.id]["good"]


@pytest.mark.guard("no credit for what was found bad")
@pytest.mark.parametrize("scanner", [None, "true"])
@pytest.mark.parametrize("wish", [{"name": "film.mkv"}, {"folder": "films"}], ids=["file", "folder"])
async def test_its_provider_earns_nothing_until_the_user_rates_it_good(net, wish, scanner):
    provider, friend, user = await club(net, scanner=scanner)
    assert (await user.search("film.mkv"))["items"][0]["found_bad_by"] == [friend.id]
    download = await user.get(**wish)
    told = {"path": "film.mkv", "sha256": sha256(FAKE), "by": [friend.id]}
    assert download["state"] == "done"
    assert download["found_bad"] == [told | {"by_person": True, "needs_force": False}]
    assert (await credit(user, provider), await user.names()) == (0, [])
    await user.rate("film.mkv", "good")
    assert await credit(user, provider) == 1
    assert (await file_trust(user, FAKE, name="film.mkv"))["found_bad_by"] == []


async def test_our_scanner_answers_another_scanner(net):
    provider, friend, user = await club(net, friends_scanner=SCANNER, scanner="true")
    download = await user.get("film.mkv")
    assert (download["found_bad"][0]["by"], download["judgement"]) == ([friend.id], "good")
    assert await credit(user, provider) == 1


async def test_a_friend_is_heard_though_the_founder_has_vouched_only_for_the_provider(net):
    ana = await founder(net)
    _, friend, user = [await invited(net, ana, files) for files in (FILMS, {}, {})]
    await net.acquainted()
    for rater, name, verdict in ((ana, "cover.jpg", "good"), (friend, "film.mkv", "bad")):
        await rater.fetch(name)
        await rater.rate(name, verdict)
    await hears(user, b"cover", good=1)
    await hears(user, FAKE, bad=1)
    assert [each["by"] for each in (await user.get("film.mkv"))["found_bad"]] == [[friend.id]]


async def test_a_blocked_peer_warns_no_one(net):
    provider, friend, user = await club(net)
    await user.api("PUT", f"/v1/trust/{friend.id}/stance", {"stance": "blocked"})
    download = await user.get("film.mkv", careful=True)
    assert (download["state"], download["found_bad"], await credit(user, provider)) == ("done", [], 1)


async def test_a_careful_download_leaves_it_out_and_takes_another_version(net):
    _, friend, user = await club(net)
    for wish in ({"name": "film.mkv"}, {"folder": "films"}):
        download = await user.get(**wish, careful=True)
        assert download["state"] == "refused" and friend.id[:10] in download["reason"]
        assert download["found_bad"][0]["by"] == [friend.id]
    assert set(tree_at(user.node.received.folder)) == {"films/cover.jpg", "films/extras.mkv"}
    await net.peer({"film.mkv": b"the film"})
    await net.summarised()
    download = await user.get("film.mkv", careful=True)
    assert (download["sha256"], download["found_bad"]) == (sha256(b"the film"), [])


def at_a_terminal(peer, answer, *words):
    """The exit status, and what the terminal showed."""
    ours, theirs = os.openpty()
    with open(ours, "r+b", buffering=0) as terminal:
        terminal.write(answer + b"\n")
        done = subprocess.run([*PEERD, *words, "--home", peer.home], stdin=theirs, stderr=theirs, timeout=60)
        os.write(theirs, b"\0")
        shown = b"".join(iter(lambda: terminal.read(1), b"\0"))
    os.close(theirs)
    return done.returncode, shown.decode()


def test_get_asks_at_a_terminal_and_tells_without_one(processes):
    provider = processes.peer(files=FILMS)
    friend, user = processes.peer("--name", "cleo", join=provider), processes.peer(join=provider)
    friend.get(name="film.mkv")
    friend.api("POST", "/v1/verdicts", {"name": "film.mkv", "verdict": "bad"})
    wait_until(lambda: user.api("GET", f"/v1/files/{sha256(FAKE)}/trust")["bad"])
    warning = f"film.mkv was found bad by {friend.id[:10]} (cleo)."

    status, shown = at_a_terminal(user, b"", "get", "film.mkv")
    assert status == 4 and warning in shown and "Fetch it anyway?" in shown
    assert not tree_at(user.home / "downloads")
    assert at_a_terminal(user, b"y", "get", "--folder", "films")[0] == 0
    assert tree_at(user.home / "downloads") == FILMS
    told = user.cli("get", "film.mkv").stderr
    assert warning in told and "Nothing has checked" not in told
    assert user.trust()[provider.id]["good"] == 0
