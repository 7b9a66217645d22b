"""What the docs and the deployment files say must fit the code."""

import re
from collections import Counter
from pathlib import Path

import pytest
import yaml

from mediator.command import run as run_mediator
from peerd.base.program.settings import SECRET_VARIABLE, variable_for
from peerd.cli.run import run as run_peer
from peerd.lab.live.commands import lab
from peerd.lab.roles import STANDING_CAST, standing_seat
from peerd.node.settings import Settings
from tests.support.reference import DOCS, refreshed

ROOT = Path(__file__).parent.parent


def anchors_in(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name
)
def test_generated_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert refreshed(text) == text, "run `make docs`"
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", text):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors_in(target)), f"{path}#{anchor}"


@pytest.mark.parametrize("file", ["docker-compose.yml", "deploy/compose.addresses.yml"])
def test_the_compose_testbeds_have_their_cast_and_publish_only_on_loopback(file):
    peers = {}
    for service in yaml.safe_load((ROOT / file).read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        name, *flags = [*service["entrypoint"][3:], *service["command"]]
        given = {**lab.commands, "run": run_mediator}[name].make_context(name, flags).params
        if name == "play":
            peers[given["role"]] = peers.get(given["role"], 0) + service.get("deploy", {}).get("replicas", 1)
    assert peers == STANDING_CAST == Counter(standing_seat(place)[0] for place in range(100))


def test_the_kubernetes_testbed_has_its_cast_at_any_size_and_passes_flags_that_exist():
    seats = [standing_seat(place) for place in range(30)]
    assert seats[0] == ("honest", 0) and len(set(seats)) == 30
    assert sum(role == "honest" for role, _ in seats) == 21 and {role for role, _ in seats} == {
        *STANDING_CAST
    }
    for file in ("observer.yaml", "peers.yaml"):
        *_, workload = yaml.safe_load_all((ROOT / "deploy/kubernetes/testbed" / file).read_text())
        words = " ".join(workload["spec"]["template"]["spec"]["containers"][0]["args"])
        for address in ("10.1.2.3", "fd00::3"):
            name, *flags = words.replace("$(POD_IP)", address).replace("$(POD_INDEX)", "7").split()
            assert lab.commands[name].make_context(name, flags).params["listen"].host == address


@pytest.mark.parametrize(("file", "command"), [("peers.yaml", run_peer), ("mediator.yaml", run_mediator)])
def test_the_manifests_pass_flags_that_exist(file, command):
    _, workload = yaml.safe_load_all((ROOT / "deploy/kubernetes" / file).read_text())
    name, *flags = workload["spec"]["template"]["spec"]["containers"][0]["args"]
    assert command.make_context(name, flags).params["api"].startswith("[::]:")


def test_every_setting_reaches_the_node_in_compose():
    service = yaml.safe_load((ROOT / "deploy/compose.node.yml").read_text())["services"]["peerd"]
    name, *flags = service["command"]
    given = run_peer.make_context(name, flags).params
    wanted = {variable_for(name) for name in [*Settings.model_fields, "hide_folders"] if not given.get(name)}
    assert {*wanted, SECRET_VARIABLE} - set(service["environment"]) == set()
