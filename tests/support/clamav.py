"""The real ClamAV, with one signature of our own."""

import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import need
from tests.support.waiting import wait_until

MARK = b"marked for peerd's tests"
LIMIT = 1 << 20
SMALL_LIMITS = f"MaxFileSize {LIMIT}\nStreamMaxLength 10M\n"


def program(name):
    return need(shutil.which(name) or shutil.which(name, path="/usr/sbin"), f"ClamAV's {name}")


def database(folder):
    (folder / "database").mkdir()
    (folder / "database/test.ndb").write_text(f"Test.Marked:0:*:{MARK.hex()}\n")
    return folder / "database"


def debians_settings():
    """The package's clamd.conf, without what ties it to the system's own folders and user."""
    config = Path("/etc/clamav/clamd.conf")
    need(config.exists(), "Debian's clamav-daemon")
    return re.sub(
        r"(?m)^(LocalSocket\w*|DatabaseDirectory|LogFile|PidFile|User|Foreground) .*", "", config.read_text()
    )


@contextmanager
def clamd(settings=SMALL_LIMITS):
    """Yields its clamd.conf, beside its socket. Like Debian's, it passes what it cannot read."""
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        folder = Path(name)
        (config := folder / "clamd.conf").write_text(
            f"LocalSocket {folder}/socket\nDatabaseDirectory {database(folder)}\nForeground yes\n{settings}"
        )
        with subprocess.Popen([program("clamd"), "-c", config], stdout=subprocess.DEVNULL) as process:
            try:
                wait_until(lambda: (folder / "socket").exists() or process.poll() is not None)
                assert process.poll() is None
                yield config
            finally:
                process.kill()
