"""Small testbeds of real processes."""

import json
import signal
import subprocess

import pytest

from peerd.lab import roles
from peerd.lab.live.conductor import Script
from peerd.lab.live.testbed import Testbed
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


async def test_every_role_plays_its_part():
    names = [
        "honest",
        "honest",
        "honest",
        "colluder",
        "camouflager",
        "on-off",
        "turncoat",
        "whitewasher",
        "sybil-master",
        "spy",
    ]
    async with Testbed.opened(Script(len(names), "random", clusters=1)) as bed:
        await bed.start([roles.ROLES[name] for name in names])
        players = {each.role.name: each for each in bed.conductor.playing}
        first_key = players["whitewasher"].id
        await bed.workload.play(450)
        reports, complaints = await bed.reports(), bed.observer.complaints
        assert players["whitewasher"].id != first_key
        assert all(complaints[players[name].id] for name in ("colluder", "camouflager", "sybil-master"))
        assert not complaints[players["spy"].id] and not complaints[players["honest"].id]
        assert reports[players["colluder"].id].local_values[players["honest"].id] < 0
        sybils = reports[players["sybil-master"].id].extra_values
        assert [values[players["sybil-master"].id] for values in sybils.values()] == [
            roles.PRAISE
        ] * roles.SYBILS_EACH
        lines = [line for key in bed.pids for line in bed.log_of(key).read_text().splitlines()]
        assert not (faults := [line for line in lines if "Traceback" in line]), faults[0]
