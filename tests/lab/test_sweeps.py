"""Sweeps: their rows, their intervals, and going on after an interruption."""

import csv
import json
import os
import signal
import subprocess

import pytest

from peerd.base.errors import Conflict, InvalidInput
from peerd.lab.simulation import runner
from peerd.lab.simulation.experiments import cells_of
from peerd.lab.simulation.journal import Journal
from peerd.lab.simulation.sweep import summary
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until

# Notes each run that it begins, and holds up the third for as long as the file `stall` exists.
STALLING = """
    import os, time
    from peerd.attacks import Attack

    class Stalling(Attack):
        def __init__(self, *given):
            super().__init__(*given)
            with open("begun", "a") as file:
                file.write(f"{os.getpid()}\\n")
            while len(open("begun").readlines()) == 3 and os.path.exists("stall"):
                time.sleep(0.05)
"""
SMALL = "simulate", "worlds", "--peers=8", "--downloads=2", "--seeds=1", "--json"


def test_all_combinations_are_run_once():
    cells = cells_of(
        "worlds", [1, 2], attack=["farmers"], attackers=[0.1, 0.2], peers=[10, 20, 10], notice=[0.5]
    )
    robust = [labels for labels, _ in cells if labels["scheme"] == "robust"]
    assert [(each["attackers"], each["peers"], each["notice"]) for each in robust] == [
        (share, peers, 0.5) for share in (0.1, 0.2) for peers in (10, 20)
    ]
    assert all([trial.seed for trial in trials] == [1, 2] for _, trials in cells)


def test_a_combination_that_cannot_run_is_refused_before_any_runs(tmp_path):
    flags = "--anchors=1", "--anchors=9", "--peers=8", "--csv", tmp_path / "runs.csv"
    assert "9 anchors are more than" in run("simulate", "worlds", *flags, status=2).stderr
    assert "nan is not a number" in run("simulate", "worlds", "--attackers=nan", status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("seeds", "t"), [(2, 12.7062), (4, 3.1824), (30, 2.0452), (1000, 1.9623)])
def test_the_interval_is_students(seeds, t):
    row = summary([{"x": 5.0 + (-1) ** seed} for seed in range(seeds)], ("x",))
    margin = t / (seeds - 1) ** 0.5
    assert row["x_interval"] == pytest.approx([5 - margin, 5 + margin], abs=2e-4)
    assert summary([{"x": 1.0}], ("x",))["x_interval"] is None


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGKILL, ["--csv=runs.csv"]), (signal.SIGINT, [])])
def test_an_interrupted_sweep_goes_on_and_leaves_no_process(desk, number, flags):
    desk.write(mine=STALLING)
    (stall := desk.path / "stall").touch()
    (begun := desk.path / "begun").touch()
    command = *SMALL, "--attack=mine:Stalling", *flags
    with subprocess.Popen(
        [*PEERD, *command, "--jobs=1"],
        cwd=desk.path,
        env=os.environ | desk.env,
        stderr=subprocess.PIPE,
        text=True,
    ) as sweep:
        wait_until(lambda: len(begun.read_text().split()) == 3)
        wait_until(lambda: next(desk.path.rglob("*.csv")).read_text().count("\n") == 3)
        sweep.send_signal(number)
        assert "Traceback" not in sweep.stderr.read()  # which ends only once the worker has, too
    stall.unlink()
    resumed = desk.run(*command, "--jobs=2")
    assert "2 of 4 runs are done" in resumed.stderr and len(begun.read_text().split()) == 5
    rows = json.loads(resumed.stdout)["rows"]
    assert [each["polluted"] for each in rows] == [
        trial.run()["polluted"]
        for _, (trial,) in cells_of("worlds", [1], attack=["polluters"], peers=[8], downloads=[2])
    ]
    assert not list(desk.path.glob("cache/*/*"))
    if flags:
        with (desk.path / "runs.csv").open() as file:
            written = [
                (each["scheme"], each["seed"], float(each["polluted"])) for each in csv.DictReader(file)
            ]
        assert written == [(each["scheme"], "1", each["polluted"]) for each in rows]
        desk.write(mine=STALLING + "    # changed")
        assert "has runs of other code" in desk.run(*command, status=2).stderr


def journal(path, runs=(("1",), ("2",)), code="abc"):
    return Journal.opened(path, ("seed",), ("x", "curve"), code, runs)


def test_a_torn_row_is_run_again_and_a_finished_file_can_be_extended(tmp_path):
    (path := tmp_path / "runs.csv").write_text("seed,x,curve,code\n2,0.5,1.0 2.0,abc\n1,0.2")
    path.chmod(0o640)
    with journal(path) as file:
        assert file.done == {("2",): {"x": 0.5, "curve": [1, 2]}}
        file.add(("1",), {"x": 0.25})
        with pytest.raises(Conflict, match="another sweep"), journal(path):
            pass
    with journal(path, [("1",), ("2",), ("3",)]) as file:
        file.add(("3",), {"x": 1})
    assert path.read_text() == "seed,x,curve,code\n1,0.25,,abc\n2,0.5,1.0 2.0,abc\n3,1.0,,abc\n"
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.guard("a sweep overwrites no other file", "no rows of other code", "no rows of other options")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes\n", "not written by this experiment"),
        ("seed,x,curve,code\n1,0.5,,old\n2,0", "other code"),
        ("seed,x,curve,code\n7,0.5,,abc\n", r"this sweep has not \(seed 7\)"),
        ("seed,x,curve,code\n1,half,,abc\n", "has been edited"),
    ],
)
def test_a_file_that_is_not_this_sweeps_is_left_alone(tmp_path, text, cause):
    (path := tmp_path / "runs.csv").write_text(text)
    with pytest.raises(InvalidInput, match=cause), journal(path):
        pass
    assert path.read_text() == text


@pytest.mark.guard("one peerd for all runs")
def test_a_worker_with_another_peerd_runs_nothing():
    with pytest.raises(runner.PeerdError, match="another peerd"):
        runner._run_afar(b"", b"another digest")
