"""Push-sum in a network of which half runs the last release, first in peace and then with its forgers."""

from random import Random

import numpy as np

from peerd.lab.live.attackers import FORGERIES
from tests.support import releases
from tests.support.processes import PEERD
from tests.support.waiting import wait_until

SIZE = 12


def forging(program, forgery):
    """The same daemon with its testbed's forger for a machine."""
    python, flag, code = program
    swap = (
        "import peerd.daemon as d, functools as f, peerd.lab.live.attackers as a; "
        f"d.daemon = f.partial(d.daemon, parts=d.Parts(machine=f.partial(a.Forger, forgery={forgery!r}))); "
    )
    return python, flag, code.replace("command.main()", swap + "command.main()")


def excluded(peers, how):
    return {
        item["id"]: item[how]["cause"]
        for peer in peers
        for item in peer.api("GET", "/v1/peers")["items"]
        if item[how]
    }


def test_a_mixed_network_converges_and_no_released_peer_is_taken_for_a_forger(processes, tmp_path):
    (folder := tmp_path / "release").mkdir()
    release, rng, peers = releases.build(releases.RELEASES[-1], folder), Random(1), []
    for number in range(SIZE):
        files = {f"{number}-{each}.ogg": f"{number}-{each}".encode() for each in range(40)}
        program = release.peer if number % 2 else PEERD
        peers.append(
            processes.peer(
                "--reshare", "never", files=files, join=peers[0] if peers else None, program=program
            )
        )
    new, rounds = peers[::2], iter(range(40))

    def download():
        title = next(rounds)
        for peer in peers:
            provider = rng.choice([number for number in range(SIZE) if peers[number] is not peer])
            wait_until(lambda p=peer, n=provider: p.get(name=f"{n}-{title}.ogg")["state"] == "done")

    def converged():
        lists = [peer.api("GET", "/v1/trust") for peer in peers]
        tables = [{item["peer"]: item for item in each["items"]} for each in lists]
        shares, found = (
            np.array([[table.get(peer.id, {}).get(field, 0) for peer in peers] for table in tables])
            for field in ("local", "global")
        )
        exact = np.linalg.solve(np.eye(SIZE) - 0.85 * shares.T, np.full(SIZE, 0.15 / SIZE))
        worst = np.abs(found - exact).sum(axis=1).max()
        return all(each["converged"] and each["verified"] for each in lists) and worst < 0.01 and worst

    for _ in range(5):
        download()
    print(f"\nmixed: the worst error is {wait_until(converged, 120, 0.5):.4f}")
    assert not excluded(new, "dropped")

    forgers = {
        processes.peer(join=peers[0], program=forging(release.peer, forgery)).id: forgery
        for forgery in FORGERIES
    }

    def all_found():
        dropped = excluded(new, "dropped")
        assert dropped.keys() <= forgers.keys()
        return dropped.keys() | excluded(new, "avoided").keys() >= forgers.keys() and dropped

    for _ in range(12):
        download()
    dropped = wait_until(all_found, 120, 0.5)
    print("dropped:", {forgers[peer]: cause for peer, cause in dropped.items()})
    assert len(dropped) >= 4
