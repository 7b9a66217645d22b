"""A researcher's work, outside the checkout: the manual's page as it is typed, and a sweep on Dask."""

import csv
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.ports import reserved_address
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until

PAGE = (Path(__file__).parents[2] / "docs/bench.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def desk(tmp_path):
    """A folder with the page's scheme and attack."""
    (folder := tmp_path / "desk").mkdir()
    for source in blocks("python"):
        assert len(source.splitlines()) <= 30
        (folder / source.split()[1]).write_text(source)
    return folder


def test_the_manuals_page_works_as_typed(desk):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    sweep, testbed = (
        subprocess.run(
            ["sh", "-c", each], cwd=desk, env=env, stdout=subprocess.PIPE, text=True, check=True
        ).stdout
        for each in blocks("sh")
    )
    print(testbed)
    assert blocks("text")[0].removesuffix("      ...\n") in sweep
    assert (desk / "sweep.png").read_bytes().startswith(b"\x89PNG")
    with (desk / "runs.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 5 * 2 * 3 * 3
    polluted = {name: float(share) for name, share in re.findall(r"(\S+) +16 +300 +([\d.]+)%", testbed)}
    assert polluted["wary:Wary"] < polluted["random"] / 2


def test_a_sweep_has_the_same_rows_on_one_core_on_two_and_on_dask_with_a_worker_killed(desk, tmp_path):
    (desk / "kin.py").write_text("from grudge import Grudge\n\nclass Kin(Grudge):\n    pass\n")
    sweep = ["simulate", "worlds", "--scheme=wary:Wary", "--scheme=robust", "--attack=kin:Kin"]
    sweep += ["--attack=shifters", "--attackers=0.2", "--attackers=0.4", "--peers=30", "--downloads=10"]
    for jobs in (1, 2):
        run(*sweep, f"--jobs={jobs}", f"--csv={jobs}.csv", cwd=desk)
    rows = (desk / "1.csv").read_text()
    assert rows == (desk / "2.csv").read_text() and rows.count("\n") == 61

    def start(*command, folder=tmp_path):  # where the user's files are not
        with (tmp_path / "log").open("ab") as log:
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        address, status = reserved_address(stack), "--dashboard-address=127.0.0.1:0"
        dask = sys.executable, "-m", "dask"
        start(*dask, "scheduler", f"--host={address}", "--no-dashboard", status)
        flags = "--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard", status
        workers = [start(*dask, "worker", address, *flags, f"--local-directory={tmp_path}") for _ in range(2)]
        wait_until(lambda: (tmp_path / "log").read_text().count("Registered to") == 2, 120)
        client, file = (
            start(*PEERD, *sweep, f"--dask={address}", "--csv=dask.csv", folder=desk),
            desk / "dask.csv",
        )
        wait_until(
            lambda: client.poll() is not None or (file.exists() and file.read_text().count("\n") > 5), 120
        )
        workers[0].kill()
        assert file.read_text().count("\n") < 50
        assert client.wait(300) == 0, (tmp_path / "log").read_text()
    assert file.read_text() == rows
