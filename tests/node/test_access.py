"""Who may come in. Whatever listens beyond loopback does so in a network namespace of its own."""

import json
import subprocess

import pytest

from peerd.base.errors import Conflict, InvalidInput, PeerdError
from peerd.base.program.home import Home
from peerd.network.invited.enrolment import found
from peerd.node.network_choice import kind_of_network
from peerd.node.settings import Settings
from tests.support import releases
from tests.support.homes import founder, invited, link_from
from tests.support.internet import internet
from tests.support.processes import MEDIATOR, PEERD, run
from tests.support.waiting import eventually, wait_until

SECRET = "PEERD_NETWORK_SECRET"
FAR, NEAR = "203.0.113.9:7400", "127.0.0.1:7400"


@pytest.fixture
def world(tmp_path):
    with internet(tmp_path) as made:
        yield made


def stop(host):
    host.process.terminate()
    assert host.process.wait(30) == 0


def refusal(host, *flags):
    text = host.cli("run", *flags, status=2, timeout=30).stderr
    assert "--open" in text and SECRET in text
    return text


def next_start(home, **settings):
    """Where it would lead. Nothing is bound or dialled."""
    try:
        return kind_of_network(Settings.model_validate(settings), home)
    except InvalidInput as error:
        return "refused" if "--open" in str(error) and SECRET in str(error) else error


def test_a_bare_start_gives_a_stranger_nothing_and_a_friend_with_a_link_an_album(world):
    ana, ben = world.public_host(), world.public_host()
    ana.start(files={"Album/01.ogg": b"music"})
    assert "peerd invite" in ana.log()
    joining = "--join", "203.0.113.2:7400"
    assert "--invite" in refusal(ben, *joining)
    ben.start(*joining, "--open")
    assert [each["code"] for each in wait_until(lambda: ben.json("status")["problems"])] == ["wrong-network"]
    assert ben.cli("get", "01.ogg", status=None).returncode
    stop(ben)
    ben.start("--invite", ana.cli("invite").stdout.strip())
    ben.cli("get", "--folder", "Album")
    assert (ben.home / "downloads/Album/01.ogg").read_bytes() == b"music"


def test_a_failed_start_leaves_a_home_new_and_a_founder_without_members_can_still_join(world):
    ana, ben = world.public_host().start(), world.public_host()
    link = ana.cli("invite").stdout.strip()
    stop(ana)
    assert "cannot reach the inviter" in ben.cli("run", "--invite", link, status=1).stderr
    key = ben.start().json("status")["id"]
    assert "peerd invite" in ben.log()
    stop(ben), ana.start(), ben.start("--invite", link)
    assert ben.json("status")["id"] == key
    wait_until(lambda: ana.json("status")["peers"] == 1)


def test_a_home_that_a_release_ran_open_is_told_what_to_do(world, tmp_path):
    host = world.public_host()
    inside, release = host.program[: -len(PEERD)], releases.build("3fcd582", tmp_path / "release")
    host.program = *inside, *release.peer
    stop(host.start())
    host.program = *inside, *PEERD
    told = refusal(host)
    assert "has run in an open network" in told and "peerd init" in told
    stop(host.start("--open"))
    assert host.start().json("status")["access"] == "open"


def test_a_mediator_beyond_loopback_needs_a_secret_or_open(world):
    host = world.public_host()
    host.program = *host.program[: -len(PEERD)], *MEDIATOR
    refusal(host)
    for flags in (["--open"], []):
        with subprocess.Popen(
            [*host.program, "run", "--home", host.home, *flags], stderr=subprocess.PIPE
        ) as up:
            try:
                assert json.loads(up.stderr.readline())["listen"] == "0.0.0.0:7410"
            finally:
                up.terminate()


@pytest.mark.parametrize(
    ("settings", "leads_to"),
    [
        ({}, "invitation"),
        ({"listen": "[::]:7400", "advertise": FAR}, "invitation"),
        ({"open": True}, "open"),
        ({"join": [FAR], "open": True}, "open"),
        ({"join": [FAR]}, "refused"),
        ({"join": [NEAR]}, "refused"),
        ({"mediator": NEAR}, "refused"),
        ({"listen": NEAR}, "open"),
        ({"listen": "localhost:0", "join": ["[::1]:1"], "advertise": NEAR, "mediator": NEAR}, "open"),
        ({"listen": NEAR, "join": [NEAR, FAR]}, "refused"),
        ({"listen": NEAR, "join": ["friend.example:7400"]}, "refused"),
        ({"listen": NEAR, "advertise": FAR}, "refused"),
        ({"listen": NEAR, "mediator": FAR}, "refused"),
    ],
)
@pytest.mark.guard("open beyond loopback needs --open")
def test_the_first_start_of_a_home(tmp_path, monkeypatch, settings, leads_to):
    assert next_start(Home(tmp_path), **settings) == leads_to
    monkeypatch.setenv(SECRET, "sesame")
    assert next_start(Home(tmp_path), **settings) == "secret"


async def test_open_is_remembered_until_the_home_is_closed(net, monkeypatch):
    peer = await net.peer()
    assert next_start(peer.home) == "refused"  # it has run open, if only on loopback
    await peer.restart(open=True)
    del peer.settings["open"]
    await peer.restart()
    assert (next_start(peer.home, join=[FAR]), next_start(peer.home, open=False)) == ("open", "refused")
    monkeypatch.setenv(SECRET, "sesame")
    await peer.restart()
    monkeypatch.delenv(SECRET)
    assert next_start(peer.home) == next_start(peer.home, listen=NEAR) == "refused"


@pytest.mark.parametrize("way", ["loopback", "open", "secret"])
async def test_a_start_that_fails_late_is_not_remembered(net, monkeypatch, way):
    with monkeypatch.context() as patch:
        if way == "secret":
            patch.setenv(SECRET, "sesame")
        with pytest.raises(InvalidInput, match="not a program"):
            await net.peer(scanner="no-such-program", open=way == "open")
    assert next_start(net.peers[0].home) == "invitation"


async def test_a_home_that_was_in_no_network_is_still_new(net):
    peer = await net.peer(listen="off")
    assert next_start(peer.home) == "invitation"


@pytest.mark.guard("an empty secret opens nothing")
async def test_an_empty_secret_is_not_given_but_opens_nothing(net, tmp_path, monkeypatch):
    was_open, new = (await net.peer(open=True)).home, Home(tmp_path / "new")
    (file := tmp_path / "secret").write_text("sesame")
    monkeypatch.setenv(SECRET, "")
    assert next_start(new) == "invitation" and next_start(new, network_secret_file=file) == "secret"
    assert next_start(new, listen=NEAR) == next_start(was_open) == "refused"
    assert next_start(new, open=True) == "open"


async def founded_by_a_first_start(net):
    with (home := Home(net.folder / f"peer-{len(net.peers)}/home")).locked():
        found(home, "peerd", provisional=True)
    return await net.peer({"song": b"music"}, alone=True)


@pytest.mark.parametrize("kind", ["secret", "open"])
async def test_a_founder_without_members_joins_another_network_under_its_key(net, tmp_path, kind):
    (file := tmp_path / "secret").write_text("sesame")
    way = {"network_secret_file": file} if kind == "secret" else {"open": True}
    other, peer = await net.peer(**way), await founded_by_a_first_start(net)
    key = peer.id
    assert next_start(peer.home, listen=NEAR, join=[NEAR]) == "refused"
    await peer.restart(join=[other.address], **way)
    await eventually(lambda: other.live == {key})
    assert await other.fetch("song") == b"music"
    assert next_start(peer.home) == {"secret": "refused", "open": "open"}[kind]


async def test_a_network_that_has_members_or_was_founded_on_purpose_is_not_left(net):
    chosen, peer = await founder(net), await founded_by_a_first_start(net)
    assert next_start(chosen.home, open=True) == "invitation"
    link, unused = await link_from(chosen), await link_from(peer)
    await chosen.stop()
    with pytest.raises(PeerdError, match="cannot reach the inviter"):
        await peer.restart(invite=link)
    await peer.start(invite=None, listen=peer.address)
    await net.peer(alone=True, invite=unused)
    await invited(net, peer)
    assert next_start(peer.home, open=True) == "invitation"
    with pytest.raises(Conflict, match="its own --home"):
        await peer.restart(invite=link)


@pytest.mark.parametrize(
    ("program", "words", "cause"),
    [
        (PEERD, "init --network a --network=b", "--network takes one value"),
        (
            PEERD,
            "run --listen 127.0.0.1:0 --api 127.0.0.1:0 --reshare never --reshare vouched",
            "--reshare takes one value",
        ),
        (PEERD, "run --listen 127.0.0.1:0 --api 127.0.0.1:0 --show-folders --hide-folders", "not both"),
        (PEERD, "share add music --home elsewhere", "--home takes one value"),
        (
            MEDIATOR,
            "run --listen 127.0.0.1:0 --api 127.0.0.1:0 --rules fair --rules paper",
            "--rules takes one value",
        ),
    ],
)
@pytest.mark.guard("one value for a flag")
def test_a_flag_that_takes_one_value_is_not_given_two(tmp_path, program, words, cause):
    assert cause in run(*words.split(), "--home", tmp_path, program=program, status=2, timeout=30).stderr


def test_a_flag_may_be_repeated_with_the_same_value(tmp_path):
    assert run("init", *["--network", "a", "--json", "--home", tmp_path] * 2).stdout
