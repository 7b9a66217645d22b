"""Schemes and attacks in the user's own files."""

import json
import os
import socket
import subprocess
import sys
from random import Random

import numpy as np
import pytest

from peerd.attacks import Attack, Lie
from peerd.base.errors import InvalidInput
from peerd.base.plugins import PluginFault
from peerd.lab.live.protocol import Assignment, Order
from peerd.lab.simulation.attacks import OwnAttackTrial
from peerd.lab.simulation.worlds import Conditions, WorldTrial
from peerd.ratings import Rating, Ratings
from peerd.schemes import Lottery, Scheme
from peerd.trust.schemes import find_scheme

LOYAL = """
    from peerd.schemes import Scheme

    class Loyal(Scheme):
        def scores(self, view):
            return list(view.own.good - view.own.bad)

    class Broken(Scheme):
        def scores(self, view):
            return 1 / 0
"""
SMALL = Conditions(peers=10, downloads=3, scanners=1)


@pytest.fixture
def at_desk(desk, monkeypatch):
    monkeypatch.chdir(desk.path)
    monkeypatch.setattr("peerd.base.plugins.sources", {})
    yield desk
    sys.modules.pop("mine", None)


def test_compute_takes_a_class_from_the_current_folder_or_an_entry_point(desk):
    desk.write(mine=LOYAL)
    (desk.path / "ratings.csv").write_text("a,b,3\na,c,-1\n")
    (info := desk.path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[peerd.schemes]\nloyal = mine:Loyal\n")
    for name in ("mine:Loyal", "loyal"):
        assert (
            desk.run("compute", "ratings.csv", "--as=a", "--scheme", name).stdout == "i,v\nb,3\na,0\nc,-1\n"
        )


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("mine.py:Loyal", LOYAL, "write mine:Mine"),
        ("mien:Loyal", LOYAL, "neither installed nor in this folder"),
        ("mine:Loyl", LOYAL, "has no Loyl"),
        ("mine:Scheme", LOYAL, "has no method scores"),
        ("mine:Mine", "Mine = 1", "no subclass of peerd.schemes.Scheme"),
        ("mine:Mine", "\nimport absent", r"No module named 'absent' \(mine.py, line 2\)"),
        ("mine:Mine", "class Mine", "SyntaxError.*line 1"),
        ("mine:Mine", "raise SystemExit", "SystemExit"),
    ],
)
def test_a_class_that_cannot_be_loaded_is_named(at_desk, name, source, cause):
    at_desk.write(mine=source)
    path = list(sys.path)
    with pytest.raises(InvalidInput, match=f"{name}.*{cause}"):
        find_scheme(name)
    assert sys.path == path


def subtract_in_place(_, view):
    scores = view.own.good
    scores -= view.own.bad
    return scores


@pytest.mark.guard("a scheme cannot change the verdicts")
@pytest.mark.parametrize(
    ("base", "methods", "cause"),
    [
        (Scheme, {"scores": lambda _, view: 1 / 0}, r"ZeroDivisionError.*\(test_plugins.py, line"),
        (Scheme, {"scores": lambda _, view: None}, "returned None"),
        (Scheme, {"scores": lambda _, view: ["1"] * view.world.size}, "not a number for each"),
        (Scheme, {"scores": lambda _, view: [1.0]}, "1 numbers for 10 peers"),
        (Scheme, {"scores": lambda _, view: view.own.good + np.nan}, "returned nan"),
        (Scheme, {"scores": subtract_in_place}, "read-only"),
        (Lottery, {"scores": lambda _, view: view.own.good - 1}, "no negative chances"),
        (Scheme, {"pick": lambda *_: -1}, "not one of the candidates"),
        (Scheme, {"distrusts": lambda *_: True}, "not an Objection"),
        (Scheme, {"weigh": lambda *_: float("inf")}, "returned inf"),
        (Scheme, {"local_values": lambda *_: 0}, "local_values"),
        (Scheme, {"__init__": lambda _: None}, "__init__"),
    ],
)
def test_a_scheme_that_raises_or_returns_nonsense_is_named(base, methods, cause):
    kind = type("Mine", (base,), {"scores": lambda _, view: view.own.good} | methods)
    with pytest.raises(PluginFault, match=f"the scheme .*:Mine failed: .*{cause}"):
        WorldTrial("polluters", 0.3, kind, 1, SMALL).run()


@pytest.mark.guard("an attack cannot speak for honest peers")
@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"offer": lambda *_: None}, "not the name of a file"),
        ({"aims_at": lambda *_: None}, "not True or False"),
        ({"lies": lambda *_: None}, "not some lies"),
        ({"lies": lambda *_: (1 / 0 for _ in "x")}, "ZeroDivisionError"),
        ({"lies": lambda *_: ["bad"]}, "not a Lie"),
        ({"lies": lambda self, _: [Lie(self.honest[0], self.keys[0], 1)]}, "only with their own keys"),
        ({"lies": lambda self, _: [Lie(self.keys[0], "nobody", 1)]}, "no peer"),
        ({"lies": lambda self, _: [Lie(self.keys[0], self.keys[1], 0.5)]}, "no whole number"),
        ({"lies": lambda self, _: self.keys.clear() or ()}, "0 keys for 3 attackers"),
        ({"lies": lambda self, _: self.keys.extend(self.honest) or ()}, "that no other peer has"),
    ],
)
def test_an_attack_that_raises_or_breaks_the_rules_is_named(methods, cause):
    with pytest.raises(PluginFault, match=f"the attack .*:Mine failed: .*{cause}"):
        WorldTrial(type("Mine", (Attack,), methods), 0.3, "random", 1, SMALL).run()


def test_an_attack_pollutes_as_it_stands_and_its_further_keys_are_heard():
    class Sybils(Attack):
        def lies(self, told):
            self.keys[30:] = [f"sybil-{number}" for number in range(5)]
            return [Lie(key, ally, 10) for key in self.keys[30:] for ally in self.keys[:30]]

    def polluted(attack, scheme):
        return OwnAttackTrial(attack, 0.3, scheme, 1, requests=1500).run()["polluted"]

    assert polluted(Attack, "random") == pytest.approx(0.335, abs=0.05)
    assert polluted(Attack, "sum") < 0.15 and polluted(Sybils, "sum") > 0.6


def test_ratings_take_a_class_but_import_no_name(at_desk):
    at_desk.write(mine=LOYAL)
    with pytest.raises(ValueError, match="unknown scheme"):
        Ratings([], "mine:Loyal")
    assert "mine" not in sys.modules
    view = Ratings([Rating("a", "b", 2)], find_scheme("mine:Loyal")).seen_by("a")
    assert (view.score("b"), view.pick({"b": None, "c": None}, Random())) == (2, "b")


def test_a_daemon_whose_scheme_fails_says_so_and_blames_no_one(desk, processes):
    desk.write(mine=LOYAL)
    desk.write(other='open(__file__ + ".ran", "w")')
    provider = processes.peer(files={"a.txt": b"a"})
    env = {"PYTHONPATH": os.pathsep.join([str(desk.path), *sys.path])}
    peer = processes.peer("--scheme", "mine:Broken", join=provider, env=env)
    peer.await_peers(1)
    assert peer.get(name="a.txt")["state"] == "done"
    assert peer.trust()[provider.id]["score"] > 0.5
    (problem,) = peer.api("GET", "/v1/status")["problems"]
    assert "mine:Broken has failed" in problem["detail"]
    assert "ZeroDivisionError: division by zero (mine.py, line 10)" in peer.log.read_text()
    with pytest.raises(AssertionError, match="scheme"):
        peer.api("PUT", "/v1/graphs/shop", {"scheme": "other:Other"})
    assert not (desk.path / "other.py.ran").exists()


def test_a_service_is_not_given_a_scheme_that_it_would_not_find(desk):
    desk.write(mine=LOYAL)
    said = desk.run("service", "print", "--home=home", "--scheme=mine:Loyal", status=2).stderr
    assert "would not find the scheme mine:Loyal" in said


@pytest.mark.guard("no figures of a scheme that has failed")
def test_a_testbed_stops_when_the_scheme_fails(desk):
    desk.write(mine=LOYAL)
    done = desk.run(
        "testbed", "--peers=3", "--downloads=20", "--no-baseline", "--scheme=mine:Broken", status=1
    )
    assert "the scheme mine:Broken failed: scores() raised" in done.stderr and not done.stdout


@pytest.mark.guard("no module from the conductor")
def test_a_testbeds_peer_imports_nothing_at_its_conductors_word(desk):
    desk.write(other='open(__file__ + ".ran", "w")')
    order = Order(do="run", assignment=Assignment(network="testbed", scheme="other:Other", titles=[]))
    with socket.create_server(("127.0.0.1", 0)) as conductor:
        flags = f"--conductor=127.0.0.1:{conductor.getsockname()[1]}", "--data=data"
        command = [sys.executable, "-m", "peerd.lab.live", "play", *flags]
        with subprocess.Popen(
            command, cwd=desk.path, env=os.environ | desk.env, stderr=subprocess.PIPE, text=True
        ) as peer:
            for answer in ("true", order.model_dump_json()):
                with conductor.accept()[0] as line:
                    json.loads(line.recv(1024))
                    line.sendall(f"{answer}\n".encode())
            said = peer.stderr.readline()
            peer.kill()
    assert not (desk.path / "other.py.ran").exists() and "give this peer that --scheme" in said
