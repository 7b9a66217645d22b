"""The scanner's turns and batches, and what it makes of the real ClamAV."""

import asyncio
import gzip
import os

import pytest

from peerd.download.scanner import Scanner
from tests.support.albums import small_files, tree_at
from tests.support.clamav import LIMIT, MARK, SMALL_LIMITS, clamd, database, program
from tests.support.waiting import eventually

FILES = {"clean": b"harmless words", "empty": b"", "marked": MARK, "oversize": MARK + bytes(2 * LIMIT)}
VERDICTS = {"clean": True, "empty": True, "marked": False, "oversize": None}
ARCHIVE = {"archive": gzip.compress(bytes(2 * LIMIT) + MARK)}


def written(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in files]


def numbered(folder, count):
    return written(folder, {str(number): b"harmless words" for number in range(count)})


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


async def verdicts(scanner, paths):
    scans = await asyncio.gather(*map(scanner.scan, paths))
    return {path.name: scan.good for path, scan in zip(paths, scans, strict=True)}


@pytest.fixture(scope="module")
def config():
    with clamd() as running:
        yield running


@pytest.mark.parametrize("flags", ["", "--quiet -i --alert-exceeds-max=no", "-ro --remove"])
async def test_clamscan_starts_once_for_all_and_judges_each(tmp_path, flags):
    counting = script(tmp_path / "clamscan", f'echo >> {tmp_path}/starts; exec {program("clamscan")} "$@"')
    scanner = Scanner(
        tmp_path / "kept", f"nice {counting} -d {database(tmp_path)} --max-filesize={LIMIT} {flags}", 60
    )
    (folder := tmp_path / "odd: name\n").mkdir()
    (link := tmp_path / "link").symlink_to(folder)
    found = await verdicts(scanner, written(link, FILES | ARCHIVE) + numbered(link, 250))
    assert found == VERDICTS | {"archive": None} | {str(number): True for number in range(250)}
    assert (tmp_path / "starts").read_text() == "\n" and not scanner.problems()


@pytest.mark.parametrize(
    "command", ["clamd:{config}", "clamd:{config.parent}/socket", "clamdscan -c {config}"]
)
async def test_what_clamd_would_pass_unread_is_not_good(tmp_path, config, command):
    program("clamdscan")
    scanner = Scanner(tmp_path / "kept", command.format(config=config), 60)
    assert await verdicts(scanner, written(tmp_path, FILES)) == VERDICTS and not scanner.problems()


async def test_clamd_on_a_port_and_its_alerts(tmp_path, unused_tcp_port):
    with clamd(f"{SMALL_LIMITS}TCPSocket {unused_tcp_port}\nTCPAddr 127.0.0.1\nAlertExceedsMax yes\n"):
        scanner = Scanner(tmp_path / "kept", f"clamd:127.0.0.1:{unused_tcp_port}", 60)
        paths = written(tmp_path, FILES | ARCHIVE | {"too long a stream": bytes(20 * LIMIT)})
        assert await verdicts(scanner, paths) == VERDICTS | {"archive": None, "too long a stream": None}
        assert not scanner.problems()
    assert (await scanner.scan(paths[0])).good is None and "clamd" in scanner.problems()[0].detail


@pytest.mark.parametrize("command", ["clamd:127.0.0.1:{port}", "{client} -c {client}.conf"])
def test_limits_that_are_not_known_get_a_warning_unless_one_is_stated(
    tmp_path, logs, unused_tcp_port, command
):
    command = command.format(port=unused_tcp_port, client=script(tmp_path / "clamdscan", "exit 2"))
    Scanner(tmp_path / "kept", command, 60, size_limit=LIMIT)
    assert not logs
    Scanner(tmp_path / "kept", command, 60)
    assert ["--scanner-max-size" in each["remedy"] for each in logs] == [True]


async def test_without_a_database_nothing_is_judged_and_that_is_a_problem(tmp_path, logs):
    (signatures := database(tmp_path) / "test.ndb").rename(aside := tmp_path / "aside")
    scanner, paths = (
        Scanner(tmp_path / "kept", f"{program('clamscan')} -d {signatures.parent}", 60),
        written(tmp_path, FILES),
    )
    assert set((await verdicts(scanner, paths)).values()) == {None}
    assert "freshclam" in scanner.problems()[0].remedy and len(logs) == 1
    assert str(tmp_path) not in str(scanner.problems())
    aside.rename(signatures)
    assert (await scanner.scan(paths[0])).good and not scanner.problems()


@pytest.mark.guard("a batch outlives one cancel")
async def test_a_scan_that_is_cancelled_spoils_no_other_of_its_batch(tmp_path):
    gate, starts = tmp_path / "gate", tmp_path / "starts"
    waiting = f"echo >> {starts}; until [ -e {gate} ]; do sleep 0.02; done"
    held = script(tmp_path / "clamscan", f'{waiting}; exec {program("clamscan")} "$@"')
    scanner, paths = (
        Scanner(tmp_path / "kept", f"{held} -d {database(tmp_path)}", 60),
        written(tmp_path, FILES)[:3],
    )
    first, *others = [asyncio.create_task(scanner.scan(path)) for path in paths]
    await eventually(starts.exists)
    first.cancel()
    paths[0].unlink()
    await asyncio.wait([first])
    gate.touch()
    assert [scan.good for scan in await asyncio.gather(*others)] == [True, False]
    assert starts.read_text() == "\n"


async def test_a_file_that_crashes_clamav_costs_only_its_own_verdict(tmp_path):
    crashing = 'for each; do case $each in -*) ;; */1) kill -9 $$;; *) echo "$each: OK";; esac; done'
    scanner = Scanner(tmp_path / "kept", str(script(tmp_path / "clamscan", crashing)), 60)
    assert await verdicts(scanner, numbered(tmp_path, 3)) == {"0": True, "1": None, "2": True}


@pytest.mark.parametrize("parallel", [1, 3])
@pytest.mark.guard("the limit on scans")
async def test_a_command_gets_one_file_and_only_so_many_run(tmp_path, parallel):
    log = tmp_path / "log"
    command = (
        f"exec >> {log}; echo $#; until [ $(wc -l < {log}) -ge {parallel} ]; do sleep 0.01; done; echo -1"
    )
    scanner = Scanner(tmp_path / "kept", str(script(tmp_path / "scan", command)), 60, parallel)
    assert all((await verdicts(scanner, numbered(tmp_path, 9))).values())
    steps = list(map(int, log.read_text().split()))
    assert len(steps) == 18 and max(sum(steps[:end]) for end in range(18)) == parallel


async def test_waiting_for_a_turn_is_no_part_of_the_time_out(tmp_path):
    hanging = script(tmp_path / "scan", "case $1 in */0) exec sleep 60;; esac")
    scanner = Scanner(tmp_path / "kept", str(hanging), 2)
    assert await verdicts(scanner, numbered(tmp_path, 2)) == {"0": None, "1": True}


async def test_the_last_to_cancel_ends_the_process(tmp_path):
    scanner = Scanner(
        tmp_path / "kept",
        str(script(tmp_path / "scan", f"echo $$ > {tmp_path}/new; mv {tmp_path}/new $1.pid; exec sleep 60")),
        60,
    )
    running, waiting = [asyncio.create_task(scanner.scan(path)) for path in numbered(tmp_path, 2)]
    await eventually((tmp_path / "0.pid").exists)
    for task in (waiting, running):
        task.cancel()
        await asyncio.wait([task])
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "0.pid").read_text()), 0)
    assert not (tmp_path / "1.pid").exists()


async def test_only_repeated_failures_are_a_problem_and_large_files_are_none(tmp_path):
    scanner = Scanner(tmp_path / "kept", "sh -c 'exit 2'", 60, size_limit=100)
    await verdicts(scanner, numbered(tmp_path, 2) + written(tmp_path, dict.fromkeys("abc", bytes(101))))
    assert not scanner.problems()
    await verdicts(scanner, numbered(tmp_path, 1))
    assert [problem.code for problem in scanner.problems()] == ["scanner"]


async def test_a_folder_costs_few_starts_of_clamav_and_loses_only_its_marked_file(net, tmp_path):
    counting = script(tmp_path / "clamscan", f'echo >> {tmp_path}/starts; exec {program("clamscan")} "$@"')
    await net.peer((clean := small_files(300, 20)) | {"set/1/marked": MARK})
    peer = await net.peer(scanner=f"{counting} -d {database(tmp_path)}")
    download = await peer.get(folder="set")
    assert [each["path"] for each in download["missing"]] == ["1/marked"] and "Test.Marked" in download[
        "reason"
    ]
    assert tree_at(peer.node.received.folder) == clean and len((tmp_path / "starts").read_text()) <= 4
