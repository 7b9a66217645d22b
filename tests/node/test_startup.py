"""What a daemon makes of its settings, its secret and its home, before it serves."""

import errno
import fcntl
import os
import secrets
import sys
import uuid
from base64 import b64encode
from pathlib import Path
from random import Random

import pytest

from peerd.base import atomic
from peerd.base.errors import InvalidInput, PeerdError
from peerd.base.program.home import Home
from peerd.base.program.openness import check_may_run_open
from peerd.base.program.secret import doubts_about
from peerd.base.program.startup import prepare_daemon
from peerd.base.rates import parse_rate
from peerd.node.settings import Settings
from peerd.store.database import open_database
from peerd.transport.identity import Identity
from tests.support.processes import run

INPUTS = Path(__file__).parents[1] / "data/inputs"


@pytest.fixture
def prepared(tmp_path, logs, monkeypatch):
    monkeypatch.setattr("peerd.base.program.startup.configure_logs", lambda *_: None)
    return lambda config=None, **flags: prepare_daemon(Settings, Home(tmp_path), config, flags)


@pytest.mark.parametrize(
    ("text", "rate", "doubtful"),
    [
        ("2MB", 2_000_000, False),
        ("2 MB/s", 2_000_000, False),
        ("1.5MiB/sec", 1_572_864, False),
        ("2MBps", 2_000_000, False),
        ("10Mbit", 1_250_000, False),
        ("10 Mbps", 1_250_000, False),
        ("800 kbit/s", 100_000, False),
        ("10Mb", 10_000_000, True),
        ("10Mb/s", 1_250_000, True),
        ("0", 0, False),
    ],
)
def test_a_rate_is_read_as_people_write_it(text, rate, doubtful):
    found, doubt = parse_rate(text)
    assert (found, bool(doubt)) == (rate, doubtful)


@pytest.mark.parametrize("text", ["0.4", "2,5MB", "2MB/h", "-1", "1.2.3"])
def test_what_is_no_rate_is_refused(text):
    with pytest.raises(InvalidInput, match=text):
        parse_rate(text)


def test_megabits_that_are_read_as_bytes_get_a_warning(prepared, logs):
    assert prepared(INPUTS / "limit-megabit.toml").upload_limit == 10_000_000
    assert "write 10Mbit" in logs[0]["event"]


@pytest.mark.parametrize(
    "secret",
    [
        "hunter2",
        "...",
        "Summer2024!",
        "correct horse battery staple",
        "a" * 64,
        "1234567890" * 4,
        "our-music-club",
        "mysupersecretpassword123",
    ],
)
def test_a_guessable_secret_is_doubted(secret):
    assert doubts_about(secret) == ["the network secret is short or easy to guess"]


def test_a_random_secret_is_not_doubted():
    for data in map(Random(1).randbytes, [16, 32] * 25):
        assert not any(
            map(doubts_about, (data.hex(), b64encode(data).decode(), str(uuid.UUID(bytes=data[:16]))))
        )


@pytest.mark.parametrize(("name", "spelling"), [("nfc", "Zo\u00eb"), ("nfd", "Zoe\u0308")])
def test_a_secret_keeps_its_spelling_and_is_never_logged(prepared, logs, name, spelling):
    assert (
        os.fsencode(prepared(network_secret_file=INPUTS / f"secret-{name}.txt").secret())
        == f"{spelling} and friends".encode()
    )
    assert all(each in str(logs) for each in ("two ways", "openssl rand")) and "friends" not in str(logs)


def test_a_secret_has_the_same_bytes_in_an_ascii_locale():
    code = (
        "import os, sys; from peerd.base.program.settings import DaemonSettings as Settings; "
        "print(os.fsencode(Settings(network_secret_file=sys.argv[1]).secret()).hex())"
    )
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run(INPUTS / "secret-nfc.txt", program=(sys.executable, "-c", code), env=ascii_only)
    assert bytes.fromhex(done.stdout) == "Zo\u00eb and friends".encode()


def test_two_secrets_must_be_the_same(prepared, tmp_path, monkeypatch):
    (file := tmp_path / "secret").write_text("sesame\n")
    monkeypatch.setenv("PEERD_NETWORK_SECRET", "sesame")
    assert prepared(network_secret_file=file).secret() == "sesame"
    file.write_text("barley")
    with pytest.raises(InvalidInput, match="different network secrets"):
        prepared(network_secret_file=file)


def test_a_binary_secret_is_called_that(prepared):
    with pytest.raises(InvalidInput, match=r"binary data.*openssl rand"):
        prepared(network_secret_file=INPUTS / "secret-binary.bin")


def test_a_secret_is_read_once_so_that_it_may_be_a_pipe(prepared, tmp_path):
    (file := tmp_path / "secret").write_text(secret := secrets.token_hex())
    settings = prepared(network_secret_file=file)
    file.unlink()
    assert settings.secret() == secret


@pytest.fixture(params=["nowhere", "itself"])
def broken_link(request):
    """Root may read everything, but no one can follow these."""
    return lambda path: path.symlink_to(path if request.param == "itself" else path.with_name("gone"))


def test_settings_that_cannot_be_read_are_not_absent(prepared, tmp_path, broken_link):
    broken_link(tmp_path / "config.toml")
    with pytest.raises(InvalidInput, match=r"cannot read .*config\.toml"):
        prepared()


def test_a_key_that_cannot_be_read_is_not_replaced(tmp_path, broken_link):
    broken_link(key := tmp_path / "key.pem")
    with pytest.raises(PeerdError, match="cannot read the key"):
        Identity.stored_at(key, "peerd")
    assert key.is_symlink() and os.listdir(tmp_path) == ["key.pem"]


async def test_a_database_that_cannot_be_read_is_not_begun_afresh(tmp_path, broken_link):
    broken_link(tmp_path / "state.db")
    with pytest.raises(OSError, match=r"state\.db"):
        await open_database(tmp_path / "state.db").__aenter__()
    assert os.listdir(tmp_path) == ["state.db"]


def test_a_home_that_cannot_be_looked_into_is_not_taken_for_open(tmp_path):
    home = Home(tmp_path / "home")
    home.path.symlink_to(home.path)
    with pytest.raises(OSError, match="symbolic links"):
        check_may_run_open(Settings(), home, None, "")


@pytest.mark.parametrize(
    ("answer", "calls"), [(0, ["full"]), (errno.ENOTSUP, ["full", "plain"]), (errno.EIO, ["full", "failed"])]
)
def test_a_full_sync_is_used_where_there_is_one(monkeypatch, answer, calls):
    made = []

    def control(_, command):
        made.append({51: "full"}[command])
        if answer:
            raise OSError(answer, "")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: made.append("plain"))
    try:
        atomic.sync_file(0)
    except OSError:
        made.append("failed")
    assert made == calls
