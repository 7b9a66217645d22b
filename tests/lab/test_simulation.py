"""`peerd simulate`."""

import json

import pytest

from tests.support.processes import run


@pytest.mark.parametrize(
    "flags",
    [
        ["worlds", "--attack", "shifters", "--peers", "20", "--downloads", "5"],
        ["turncoats", "--scheme", "random"],
        ["liars", "--scheme", "random", "--attackers", "0.1"],
        ["mediator", "--attackers", "0.2"],
        ["filters"],
    ],
    ids=lambda flags: flags[0],
)
def test_each_experiment_prints_and_plots(tmp_path, flags):
    shown = run("simulate", *flags, "--seeds", 1, "--plot", tmp_path / "plot.png").stdout
    assert shown.count("\n") > 3 and (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_attack_report_has_the_oracle(tmp_path):
    flags = "--attack=polluters", "--scheme=random", "--seeds=1", "--json", "--plot", tmp_path / "plot.png"
    blind, oracle = json.loads(run("simulate", "attacks", *flags).stdout)["rows"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (oracle["scheme"], oracle["attack"], oracle["attackers"]) == ("oracle", "polluters", 0.3)
    assert (blind["polluted"], oracle["polluted"]) == pytest.approx((0.335, 0.05), abs=0.01)
