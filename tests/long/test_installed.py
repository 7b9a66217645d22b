"""As users install it: outside the checkout, with nothing but the declared dependencies."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.nodes import SCANNER
from tests.support.testbeds import staying_testbed
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]


def curl(url):
    return subprocess.run(
        ["curl", "-sSf", "--noproxy", "*", url], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_peerd_does_its_job(tmp_path, monkeypatch, processes, source):
    monkeypatch.chdir(tmp_path)
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-o", "dist", ROOT], check=True, capture_output=True)
        target = next(Path("dist").glob("*.whl"))
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    subprocess.run(["venv/bin/pip", "install", "-q", target], check=True, capture_output=True)
    peerd = (tmp_path / "venv/bin/peerd",)

    honest = processes.peer(files={"song.ogg": b"music"}, program=peerd)
    polluter = processes.peer(files={"song.ogg": b"EVIL"}, join=honest, program=peerd)
    user, bystander = (processes.peer("--scanner", SCANNER, join=honest, program=peerd) for _ in range(2))
    user.cli("get", "song.ogg", "--from", polluter.id, program=peerd, status=4)
    assert Path(user.cli("get", "song.ogg", program=peerd).stdout.strip()).read_bytes() == b"music"

    def ranks_the_polluter_lower():
        trust = {item["peer"]: item for item in json.loads(curl(f"{bystander.url}/v1/trust"))["items"]}
        return all(trust[polluter.id][name] < trust[honest.id][name] - 0.05 for name in ("score", "global"))

    wait_until(ranks_the_polluter_lower)
    with staying_testbed(
        "--peers", "5", "--downloads", "50", "--mediator", "--no-baseline", program=peerd
    ) as (_, url):
        assert "<title>peerd</title>" in curl(url) and "refresh" in curl(f"{url}/static/app.js")
