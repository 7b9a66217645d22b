"""An expulsion holds even where there is no room to store it."""

import pytest

from tests.node.test_disks import disk as disk
from tests.support.processes import PEERD, run
from tests.support.waiting import wait_until


def members_at(peer):
    return {each["id"] for each in peer.api("GET", "/v1/peers")["items"]}


@pytest.mark.parametrize("whose", ["the founder's", "another member's"])
@pytest.mark.guard("a name on a full disk")
def test_an_expulsion_by_name_takes_effect_and_lasts_on_a_full_disk(processes, disk, tmp_path, whose):
    def invited(*flags, **more):
        return processes.peer(
            "--invite", top.api("POST", "/v1/invitations", {"seconds": 600})["link"], *flags, **more
        )

    if whose == "the founder's":
        run("init", "--home", disk.folder / "home", program=(*disk.inside, *PEERD))
        top = full = processes.peer(disk=disk)
    else:
        run("init", "--home", tmp_path / "daemon-0/home")
        top = processes.peer()
        full = invited(disk=disk)
    mal = invited("--name", "Mal 1")
    wait_until(lambda: all("Mal 1" in str(each.api("GET", "/v1/peers")) for each in (top, full)))
    disk.fill()
    stored = (charter := full.home / "network.json").read_text()
    assert top.api("POST", "/v1/expulsions", {"peer": "Mal 1"})["gone"] == [mal.id]
    wait_until(lambda: mal.id not in members_at(full) and charter.read_text() != stored, 15)
    for each in (mal, top, full):  # so that no one can tell it again
        each.kill()
    disk.fill()
    assert mal.id not in members_at(full.start())
