"""This tree beside each release: their homes open whole, and they work in one network."""

import socket
from pathlib import Path
from random import Random

import pytest

from peerd.base.limits import MIB
from tests.support import releases
from tests.support.albums import tree_at
from tests.support.nodes import SCANNER, sha256, write_files
from tests.support.processes import MEDIATOR, PEERD, run
from tests.support.waiting import wait_until

BIG = Random(1).randbytes(12 * MIB)


@pytest.fixture(scope="module", params=releases.RELEASES)
def release(request, tmp_path_factory):
    return releases.build(request.param, tmp_path_factory.mktemp("release"))


first_release_only = pytest.mark.parametrize("release", ["fa52e5c"], indirect=True)


def stored(peer):
    """What the API shows of a home, in the fields that the first release had."""

    def items(route, *fields):
        return sorted(str([item[name] for name in fields]) for item in peer.api("GET", route)["items"])

    finished = [each for each in peer.api("GET", "/v1/downloads")["items"] if each["name"] != "big"]
    return {
        "id": peer.id,
        "files": items("/v1/files", "name", "sha256", "size"),
        "rules": items("/v1/filters", "id", "source", "sha256", "name", "private"),
        "clusters": items("/v1/clusters", "name"),
        "trust": items("/v1/trust", "peer", "good", "bad", "stance"),
        "history": [
            [each[name] for name in ("id", "state", "sha256", "providers", "attempts", "rejected")]
            + [each["wish"][name] for name in ("name", "sha256", "provider", "force")]
            for each in finished
        ],
    }


def test_the_homes_of_a_release_open_whole(processes, release):
    mediator = processes.mediator(program=release.mediator)
    files = {"song.ogg": b"music", "fake.ogg": b"noise", "virus": b"EVIL", "big": BIG}
    provider = processes.peer(
        "--mediator", mediator.address, "--upload-limit", "4MB", files=files, program=release.peer
    )
    peer = processes.peer(
        *("--mediator", mediator.address, "--scanner", SCANNER),
        files={"own.txt": b"mine"},
        join=provider,
        program=release.peer,
    )
    states = [peer.get(name=name)["state"] for name in ("song.ogg", "fake.ogg", "virus", "nothing")]
    assert states == ["done", "done", "refused", "failed"]
    peer.api("POST", "/v1/verdicts", {"name": "fake.ogg", "verdict": "bad"})
    peer.api("POST", "/v1/filters", {"name": "*.exe", "private": True})
    peer.api("PUT", "/v1/clusters/x")
    peer.api("PUT", f"/v1/trust/{provider.id}/stance", {"stance": "pinned"})
    peer.await_files(2)
    wait_until(lambda: round(mediator.trust()[provider.id]["bad"]) == 3)
    route = f"/v1/downloads/{peer.api('POST', '/v1/downloads', {'name': 'big'})['id']}"
    before, accounts = stored(peer), mediator.trust()
    wait_until(lambda: peer.api("GET", route)["received"] >= len(BIG) / 2)
    for daemon in (peer, provider, mediator):
        daemon.kill()

    mediator.start(MEDIATOR), peer.start(PEERD)
    assert stored(peer) == before and peer.metric("peerd_hashed_files_total") == 0
    assert {key: (each["good"], each["bad"]) for key, each in mediator.trust().items()} == {
        key: (each["good"], each["bad"]) for key, each in accounts.items()
    }
    provider.start(PEERD)
    assert Path(peer.api("GET", f"{route}?wait=60")["path"]).read_bytes() == BIG
    assert provider.metric("peerd_served_bytes_total") <= len(BIG) / 2
    wait_until(lambda: mediator.trust()[provider.id]["good"] > accounts[provider.id]["good"])
    released = peer.api("POST", "/v1/verdicts", {"sha256": sha256(b"noise"), "verdict": "good"})
    assert Path(released["path"]) == peer.home / "downloads/fake.ogg"


@pytest.mark.parametrize("release", ["3fcd582"], indirect=True)
def test_a_link_that_a_release_made_is_redeemed_after_the_upgrade(processes, tmp_path, release):
    run("init", "--home", tmp_path / "daemon-0/home", program=release.peer)
    founder = processes.peer(files={"song.ogg": b"music"}, program=release.peer)
    link = founder.api("POST", "/v1/invitations", {"seconds": 600})["link"]
    founder.stop(), founder.start(PEERD)
    assert processes.peer("--invite", link).get(name="song.ogg")["state"] == "done"


@pytest.mark.parametrize("release", ["3fcd582"], indirect=True)
def test_a_network_of_a_release_gains_an_admin_and_names_who_must_upgrade(processes, tmp_path, release):
    run("init", "--home", tmp_path / "daemon-0/home", program=release.peer)
    founder = processes.peer(program=release.peer)
    links = [founder.api("POST", "/v1/invitations", {"seconds": 600})["link"] for _ in range(3)]
    admin, old, bad = [
        processes.peer("--invite", link, files={f"song {n}": b"music %d" % n}, program=release.peer)
        for n, link in enumerate(links)
    ]
    old.await_peers(3)
    for peer in (founder, admin, bad):
        peer.stop(), peer.start(PEERD)
    founder.await_peers(3)

    def problems(peer):
        return {each["code"]: each["detail"] for each in peer.api("GET", "/v1/status")["problems"]}

    assert "must-upgrade" not in problems(founder)
    assert f"{old.id[:10]} is too old" in founder.cli("admin", "add", admin.id).stderr
    wait_until(lambda: admin.api("GET", "/v1/status")["role"] == "admin")
    admin.api("POST", "/v1/expulsions", {"peer": bad.id})
    assert founder.api("POST", "/v1/hand-overs", {"peer": admin.id})["delivered"]
    # The release goes on working with the members, but also with the one who is expelled.
    wait_until(lambda: old.get(name="song 0")["state"] == "done")
    assert bad.id in str(old.api("GET", "/v1/peers"))
    assert all(
        f"the peerd of {old.id[:10]} is" in problems(each)["must-upgrade"] for each in (founder, admin)
    )

    old.stop(), old.start(PEERD)
    wait_until(lambda: bad.id not in str(old.api("GET", "/v1/peers")) and not problems(admin))


@pytest.mark.parametrize("release", ["3fcd582"], indirect=True)
def test_a_folder_that_a_release_fetched_is_updated_in_place_and_can_be_followed(processes, release):
    provider = processes.peer(files={"Bände/cd/a?.txt": b"old", "Bände/gone": b"1"}, program=release.peer)
    peer = processes.peer(join=provider, program=release.peer)
    peer.await_peers(1)
    folder = Path(peer.get(folder="Bände")["path"])
    peer.stop(), peer.start(PEERD)
    peer.await_peers(1)
    assert "too old" in peer.cli("follow", "Bände", "--from", provider.id, status=1).stderr

    (folder / "gone").unlink()
    provider.stop(), write_files(provider.share, {"Bände/cd/a?.txt": b"new"}), provider.start(PEERD)
    wait_until(lambda: not peer.cli("follow", "Bände", "--from", provider.id, status=None).returncode)
    wait_until(lambda: tree_at(folder) == {"cd/a_.txt": b"new"})
    assert len(peer.json("new")["items"]) == 2


@pytest.mark.parametrize("mediated_by", [None, "the release", "this tree"])
def test_a_release_and_this_tree_fetch_from_each_other_and_gossip(processes, release, mediated_by):
    flags = ["--cluster", "x"]
    if mediated_by:
        mediator = processes.mediator(program=MEDIATOR if mediated_by == "this tree" else release.mediator)
        flags += ["--mediator", mediator.address]
    old = processes.peer(*flags, files={"old.bin": BIG}, program=release.peer)
    new = processes.peer(*flags, files={"new.bin": BIG[1:], "new.txt": b"1"}, join=old)
    for peer, name, content in ((old, "new.bin", BIG[1:]), (new, "old.bin", BIG)):
        peer.await_peers(1)
        assert Path(peer.get(name=name)["path"]).read_bytes() == content
    if mediated_by:
        wait_until(lambda: [round(each["good"]) for each in mediator.trust().values()] == [11, 11])
        return

    bystander = processes.peer(join=new)

    def agreed(peer):
        # Two rate each other, and the third no one: v = 0.15/3 + 0.85·v/3 for it.
        listing = peer.api("GET", "/v1/trust")
        values = {item["peer"]: item["global"] for item in listing["items"]}
        exact = {old.id: 1 / 2.15, new.id: 1 / 2.15, bystander.id: 0.15 / 2.15}
        return listing["verified"] and values == pytest.approx(exact, abs=0.005)

    wait_until(lambda: all(map(agreed, (old, new, bystander))))

    def rules(peer):
        return {(each["keyword"], each["min_size"]) for each in peer.api("GET", "/v1/filters")["items"]}

    for author in (old, new):
        author.api("POST", "/v1/filters", {"keyword": author.id, "min_size": 0})
    wait_until(lambda: rules(old) == rules(new) == {(old.id, 0), (new.id, 0)})


@first_release_only
def test_a_home_that_never_showed_its_folders_keeps_them_hidden(processes, release):
    old = processes.peer(files={"Motörhead/01.flac": b"1"}, program=release.peer)
    old.stop(), old.start(PEERD)
    user = processes.peer(join=old)
    user.await_peers(1)
    assert "--show-folders" in old.cli("files").stderr and "--show-folders" in old.log.read_text()
    assert sorted(each["path"] for each in user.json("browse", old.id)["items"]) == ["01.flac"]
    old.stop(), old.flags.append("--show-folders"), old.start()
    wait_until(lambda: len(user.api("GET", "/v1/search?q=motorhead")["items"]) == 1)


@first_release_only
def test_a_release_works_in_a_network_that_has_relayed_peers(processes, release):
    relay = processes.peer("--relay", "on")
    old = processes.peer(files={"old": b"old"}, join=relay, program=release.peer)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        hiding = "--advertise", f"127.0.0.1:{closed.getsockname()[1]}"
        hidden = processes.peer(*hiding, "--name", "Ana", files={"far": b"far"}, join=relay)
        wait_until(lambda: any(each["relayed"] for each in relay.api("GET", "/v1/peers")["items"]))
        hidden.await_peers(2)
        assert [hidden.get(name="old")["state"], relay.get(name="far")["state"]] == ["done", "done"]

        def has_it(peer):
            found = peer.api("GET", "/v1/trust")
            values = {item["peer"]: item["global"] for item in found["items"]}
            return found["converged"] and found["verified"] and abs(values.get(old.id, 0) - 0.474) < 0.01

        wait_until(lambda: all(map(has_it, (relay, old, hidden))))
        assert old.api("GET", "/v1/status")["peers"] == 2
