"""A command's objections count only while it is seen to pass something."""

import asyncio
import sys

import pytest

from peerd.base.tasks import Tasks
from peerd.download.scanner import Scanner
from tests.download.test_scanner import script, verdicts, written
from tests.support.waiting import eventually

FILES = {"bad.flac": b"EVIL", "good.flac": b"fLaC"}
ANY_FILE = '! grep -q EVIL "$1"'
ONLY_FLAC = 'case $1 in *.flac) grep -q fLaC "$1";; *) exit 1;; esac'


async def started(command, tmp_path):
    """The scanner of a daemon that has just started, once its trial is over."""
    scanner = Scanner(tmp_path / "kept", str(command), 60)
    async with Tasks() as tasks:
        others = asyncio.all_tasks()
        scanner.start(tasks)
        await asyncio.gather(*asyncio.all_tasks() - others)
    return scanner


def kept(tmp_path):
    return sorted(path.name for path in (tmp_path / "kept").iterdir())


@pytest.mark.guard("an objection needs a control")
async def test_a_scanner_that_always_crashes_blames_no_one(net):
    await net.peer({"song.ogg": b"la"})
    peer = await net.peer(scanner=f"{sys.executable} -c 'import no_such_module'")
    await eventually(peer.node.problems)  # before any download
    download = await peer.get("song.ogg")
    assert (download["state"], download["judgement"]) == ("done", "unchecked")
    assert "may be broken" in download["reason"] and "no_such_module" in download["reason"]
    assert not peer.node.reputation.tallies
    assert [each["code"] for each in (await peer.api("GET", "/v1/status"))["problems"]] == ["scanner"]


async def test_a_scanner_that_passes_the_trial_is_believed_at_once_and_no_download_is_copied(tmp_path):
    scanner = await started(script(tmp_path / "scan", ANY_FILE), tmp_path)
    assert not scanner.problems()
    assert await verdicts(scanner, written(tmp_path, FILES)) == {"bad.flac": False, "good.flac": True}
    assert kept(tmp_path) == ["harmless.txt"]


@pytest.mark.guard("a passed download is kept as the control")
async def test_a_scanner_of_one_format_counts_from_its_first_pass_and_after_a_restart(tmp_path):
    command, (bad, good) = script(tmp_path / "scan", ONLY_FLAC), written(tmp_path, FILES)
    scanner = await started(command, tmp_path)
    assert "objections do not count" in scanner.problems()[0].detail
    assert [(await scanner.scan(each)).good for each in (bad, good, bad)] == [None, True, False]
    assert not scanner.problems()
    good.unlink()
    scanner = await started(command, tmp_path)
    assert not scanner.problems() and (await scanner.scan(bad)).good is False
    assert kept(tmp_path) == ["harmless.txt", "sample.flac"]


@pytest.mark.parametrize("is_restarted", [False, True])
@pytest.mark.parametrize("working", [ANY_FILE, ONLY_FLAC])
async def test_a_scanner_that_breaks_later_is_not_believed_until_it_is_mended(
    tmp_path, working, is_restarted
):
    command, (bad, good) = script(tmp_path / "scan", working), written(tmp_path, FILES)
    scanner = await started(command, tmp_path)
    assert (await scanner.scan(good)).good
    script(command, "exit 1")
    scanner = await started(command, tmp_path) if is_restarted else scanner
    assert (await scanner.scan(good)).good is None and scanner.problems()
    script(command, working)
    assert (await scanner.scan(bad)).good is False and not scanner.problems()


@pytest.mark.parametrize("obstacle", ["it cannot see into the home", "nothing can be written there"])
async def test_where_no_control_can_work_a_passed_download_is_enough(tmp_path, obstacle):
    if obstacle == "nothing can be written there":
        (tmp_path / "kept").touch()
    scanner = await started(
        script(tmp_path / "scan", f"case $1 in */kept/*) exit 1;; esac; {ANY_FILE}"), tmp_path
    )
    bad, good = written(tmp_path, FILES)
    assert [(await scanner.scan(each)).good for each in (bad, good, bad)] == [None, True, False]
    assert not scanner.problems() and not list(tmp_path.glob("kept/sample*"))
