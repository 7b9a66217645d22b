"""What the real ClamAV passes without having read it is unchecked: never good, and never bad."""

import gzip
import io
import os
import tarfile
import zipfile
from pathlib import Path

import pytest

from peerd.download.scanner import Scanner
from tests.download.test_scanner import verdicts, written
from tests.support.clamav import MARK, SMALL_LIMITS, clamd, database, debians_settings, program

MIB = 1 << 20
# Made by zip, 7-Zip, qpdf and GnuPG. Each holds the mark.
ENCRYPTED = {path.name: path.read_bytes() for path in Path(__file__).with_name("encrypted").iterdir()}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for number, member in enumerate(members):
            archive.writestr(str(number), member)
    return content.getvalue()


def tarred(member):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("member")).size = len(member)
        archive.addfile(entry, io.BytesIO(member))
    return content.getvalue()


def nested(depth):
    return zipped([nested(depth - 1)]) if depth else b"harmless words" * 20


def ending_in_the_mark(size):
    return b"\1\2" * (size // 2) + MARK


PLAIN = {"text": b"harmless words", "empty": b"", "song.ogg": b"OggS" + bytes(range(256)) * 100}
ARCHIVES = {"ordinary.zip": nested(3), "ordinary.tgz": tarred(nested(1))}
MARKED = {"marked.zip": zipped([ENCRYPTED["classic.zip"], ending_in_the_mark(300)])}
UNREAD = ENCRYPTED | {
    "encrypted within.tgz": tarred(ENCRYPTED["contents.7z"]),
    "encrypted behind.jpg": b"\xff\xd8\xff\xe0" + bytes(5000) + ENCRYPTED["classic.zip"],
    "lzma.zip": zipped([ending_in_the_mark(300)], zipfile.ZIP_LZMA),
    "any.rar": b"Rar!\x1a\x07\x01\x00" + bytes(300),
    "deep.zip": nested(20),
}


@pytest.fixture(scope="module")
def debian():
    with clamd(debians_settings()) as config:
        yield config


@pytest.mark.parametrize(
    "command", ["clamd:{0}", "clamdscan -c {0}", "clamscan -d {0.parent}/database --max-filesize=25M"]
)
async def test_only_what_clamav_has_read_is_good_under_debians_settings(tmp_path, debian, command):
    program("clamdscan")
    scanner = Scanner(tmp_path / "kept", command.format(debian), 60)
    unread = UNREAD | {"large member.zip": zipped([ending_in_the_mark(25 * MIB + 9000)])}
    assert await verdicts(scanner, written(tmp_path, PLAIN | ARCHIVES | MARKED | unread)) == (
        dict.fromkeys(PLAIN | ARCHIVES, True) | dict.fromkeys(MARKED, False) | dict.fromkeys(unread)
    )
    assert not scanner.problems()


@pytest.mark.parametrize(
    "command",
    [
        "clamd:{0}",
        "clamdscan -c {0}",
        "clamscan -d {0.parent}/database --max-filesize 1M --max-scansize=3M "
        "--max-files=20 --max-recursion=4",
    ],
)
@pytest.mark.guard("what ClamAV did not read is not good")
async def test_the_limits_are_the_scanners_own(tmp_path, command):
    within = {"full.zip": zipped([b"\1\2" * (MIB // 2)]), "few.zip": zipped([b"a few words"] * 9)}
    beyond = {
        "member.zip": zipped([ending_in_the_mark(MIB + 9000)]),
        "member.gz": gzip.compress(ending_in_the_mark(3 * MIB)),
        "sum.zip": zipped(bytes([1, number]) * 400_000 for number in range(6)),
        "many.zip": zipped(b"member %d" % number for number in range(30)),
        "deep.zip": nested(6),
    }
    with clamd(f"{SMALL_LIMITS}MaxScanSize 3M\nMaxFiles 20\nMaxRecursion 4\n") as config:
        found = await verdicts(
            Scanner(tmp_path / "kept", command.format(config), 60), written(tmp_path, within | beyond)
        )
    assert found == dict.fromkeys(within, True) | dict.fromkeys(beyond)


@pytest.mark.parametrize("command", ["clamd:{}", "clamdscan -c {}"])
@pytest.mark.guard("the time limit of clamd")
async def test_what_clamd_had_no_time_for_is_unchecked(tmp_path, command):
    (path,) = written(tmp_path, {"slow.zip": zipped([*(b"member %d" % n for n in range(500)), MARK * 9])})
    with clamd(f"{SMALL_LIMITS}MaxScanTime 1\n") as config:
        scan = await Scanner(tmp_path / "kept", command.format(config), 60).scan(path)
    assert scan.good is None and "MaxScanTime" in scan.detail


@pytest.mark.parametrize("launcher", ["", "sh -c '\"$@\"' wrapper"])
@pytest.mark.guard("what ClamAV cannot read is no finding")
async def test_clamavs_own_alert_of_encryption_is_no_objection(tmp_path, launcher):
    scanner = Scanner(
        tmp_path / "kept", f"{launcher} {program('clamscan')} --alert-encrypted -d {database(tmp_path)}", 60
    )
    paths = written(tmp_path, MARKED | {"secret.zip": ENCRYPTED["aes.zip"]})
    assert await verdicts(scanner, paths) == {"marked.zip": False, "secret.zip": None}


async def test_without_clamscan_only_plain_files_are_good_and_the_status_says_so(
    tmp_path, debian, monkeypatch
):
    monkeypatch.setenv("PATH", os.devnull)
    scanner = Scanner(tmp_path / "kept", f"clamd:{debian}", 60)
    assert await verdicts(scanner, written(tmp_path, PLAIN | ARCHIVES | MARKED | UNREAD)) == (
        dict.fromkeys(PLAIN, True) | dict.fromkeys(MARKED, False) | dict.fromkeys(ARCHIVES | UNREAD)
    )
    assert "clamscan is not installed" in scanner.problems()[0].detail


async def test_an_encrypted_archive_is_kept_but_not_shared_onward_and_blames_no_one(net, debian):
    await net.peer({"secret.zip": ENCRYPTED["aes.zip"], "ordinary.zip": ARCHIVES["ordinary.zip"]})
    peer = await net.peer(scanner=f"clamd:{debian}")
    download = await peer.get("secret.zip")
    assert (download["state"], download["judgement"]) == ("done", "unchecked")
    assert "encrypted" in download["reason"] and not peer.bad_verdicts
    await peer.get("ordinary.zip")
    await peer.shares("ordinary.zip")
