"""Small testbeds of real processes."""

import json
import signal
import subprocess

import pytest

from peerd.lab.live.memory import Room
from peerd.lab.live.service import await_the_cast
from tests.support.processes import run
from tests.support.testbeds import staying_testbed
from tests.support.waiting import wait_until


def test_the_chosen_scheme_is_compared_with_random():
    robust, blind = json.loads(run("testbed", "--peers", 7, "--downloads", 250, "--json").stdout)["runs"]
    assert (blind["scheme"], robust["scheme"], robust["peers"], robust["downloads"]) == (
        "random",
        "robust",
        7,
        250,
    )
    assert robust["polluted"] < blind["polluted"] / 2 and robust["gossip_error"] < 0.01
    assert robust["polluted_blind"] == pytest.approx(blind["polluted"], abs=0.12)


@pytest.mark.guard("memory for a testbed")
def test_too_little_memory_is_said_before_anything_starts():
    said = run("testbed", "--peers=5", "--downloads=1", "--no-baseline", "--memory=0.1", status=1).stderr
    assert "5 peers need about" in said and "`peerd testbed --peers 3`" in said


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_is_left_behind(tmp_path, number):
    def processes_left():
        return subprocess.run(["ps", "-eww", "-o", "args"], capture_output=True, text=True).stdout.count(
            str(tmp_path)
        )

    with staying_testbed("--peers", "3", "--mediator", until="are up", env={"TMPDIR": str(tmp_path)}) as (
        process,
        _,
    ):
        assert processes_left() == 5
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
        wait_until(lambda: not processes_left() and not list(tmp_path.iterdir()))


@pytest.mark.guard("containers that are still loading")
async def test_a_standing_testbed_waits_for_peers_that_are_still_loading(monkeypatch):
    monkeypatch.setattr("peerd.lab.live.service._LULL_SECONDS", 0)
    room = Room(1, 1)
    for seat in range(5):
        room.admit("honest", seat)

    class Loading:
        """Two have loaded, and then for some lulls no other."""

        looks = 0

        @property
        def enrolled(self):
            self.looks += 1
            return 2 if self.looks < 6 else 5

    (conductor := Loading()).room = room
    assert await await_the_cast(conductor) == 5
    room.admit("honest", 5)  # and never loads
    assert await await_the_cast(conductor) == 5
