"""Two friends, from nothing to a first album, by the commands of the README."""

from tests.support.processes import run
from tests.support.waiting import wait_until

PORTS = ("--listen", "127.0.0.1:0", "--api", "127.0.0.1:0")


def test_init_invite_fetch_and_expel(processes, tmp_path):
    for _ in range(2):
        founded = run("init", "--network", "friends", "--home", tmp_path / "daemon-0/home")
        assert "founder of friends" in founded.stdout
    ana = processes.peer("--name", "Ana 1", files={"Album/01.ogg": b"music"})
    assert "by invitation only" in ana.cli("status").stdout and "peerd invite" in ana.cli("peers").stderr
    assert "30m, 12h or 7d" in ana.cli("invite", "--expires", "soon", status=2).stderr
    link = ana.cli("invite", "--expires", "1h").stdout.strip()
    ben = processes.peer("--invite", link, "--name", "Ben 1")
    ben.await_peers(1)
    assert (shown := f"{ana.id[:10]} (Ana 1)") in ben.cli("search", "album").stdout
    assert f"from {shown}" in ben.cli("get", "--folder", "Album", "--from", "ana 1").stderr
    assert f"{shown} does not offer" in ben.cli("get", "x", "--from", "Ana 1", status=3).stderr

    third = ("run", "--home", tmp_path / "third", *PORTS, "--invite")
    assert "has been used" in run(*third, link, status=4).stderr
    assert "mistyped" in (slip := run(*third, link[:-9], status=2).stderr) and link[:40] not in slip
    assert "only those whom you invited" in ben.cli("expel", "Ana 1", status=4).stderr
    assert ana.cli("expel", "Ben 1").stdout == f"Expelled {ben.id[:10]} (Ben 1)\n"
    assert "(Ben 1)  -        expelled, seen " in ana.cli("peers", "--expelled").stdout
    wait_until(lambda: "has expelled this peer" in ben.cli("status").stdout)
    for words, status in ((("search", "album"), 0), (("get", "02.ogg"), 3), (("browse", "Ana 1"), 1)):
        assert "has expelled this peer" in ben.cli(*words, status=status).stderr
    unused = ana.json("invite")["link"]
    ana.stop()
    assert "not used up" in run(*third, unused, status=1).stderr


def test_with_the_founder_gone_for_good_an_admin_expels_and_a_newcomer_joins(processes, tmp_path):
    run("init", "--home", tmp_path / "daemon-0/home")
    ana = processes.peer("--name", "Ana 1")

    def friend_of(inviter, name, **files):
        link = inviter.api("POST", "/v1/invitations", {"seconds": 600})["link"]
        return processes.peer("--invite", link, "--name", name, files=files)

    ben, cleo, mal = friend_of(ana, "Ben 1"), friend_of(ana, "Cleo 1", song=b"music"), friend_of(ana, "Mal 1")
    ben.await_peers(3)
    assert ana.cli("admin", "add", "Ben 1").stdout == f"{ben.id[:10]} (Ben 1) is an admin.\n"
    ana.kill()
    assert ben.cli("expel", "Mal 1").stdout == f"Expelled {mal.id[:10]} (Mal 1)\n"
    newcomer = friend_of(ben, "Dan 1")
    wait_until(lambda: newcomer.get(name="song")["state"] == "done")
    wait_until(lambda: [each["code"] for each in mal.api("GET", "/v1/status")["problems"]] == ["expelled"])
    wait_until(lambda: mal.id not in str(cleo.api("GET", "/v1/peers")))
    assert not mal.api("GET", "/v1/search?q=song")["items"]
    shown = newcomer.cli("admin", "list").stdout.splitlines()
    assert [(line[:10], line.split()[-1]) for line in shown[1:]] == [
        (ana.id[:10], "founder"),
        (ben.id[:10], "admin"),
    ]
