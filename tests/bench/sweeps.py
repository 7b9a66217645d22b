"""How a sweep scales with cores."""

from tests.bench import timed
from tests.support.processes import run

SWEEP = "simulate", "worlds", "--attack=colluders", "--attackers=0.1", "--attackers=0.3", "--peers=100"


def two_cores(folder):
    seconds = {
        jobs: timed(lambda: run(*SWEEP, "--jobs", jobs, "--csv", folder / f"{jobs}.csv", forks=False))
        for jobs in (1, 2)
    }
    rows = (folder / "1.csv").read_text()
    assert rows == (folder / "2.csv").read_text()
    yield (
        f"{len(rows.splitlines()) - 1} runs take {seconds[1]:.1f} s on one core "
        f"and {seconds[2]:.1f} s on two, {seconds[1] / seconds[2]:.2f} times as fast"
    )
