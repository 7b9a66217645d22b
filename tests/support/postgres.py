"""A real PostgreSQL on a free port."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psycopg

from tests.support.needs import need
from tests.support.ports import reserved_address


class Postgres:
    def __init__(self, hosts="127.0.0.1"):
        self._hosts = hosts

    def __enter__(self):
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        self._bin = Path(need(found, "PostgreSQL")).resolve().parent
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self._folder, self._databases = tempfile.mkdtemp(prefix="peerd-postgres-"), 0
        if self._user:
            shutil.chown(self._folder, self._user)
        self._ports = ExitStack()
        self.port = int(reserved_address(self._ports).rpartition(":")[2])
        self._run(
            "initdb",
            "-D",
            self._folder,
            "-U",
            "peerd",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        Path(self._folder, "pg_hba.conf").write_text("host all all samenet trust\n")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._ports.close()
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-p {self.port} -h {self._hosts} -k {self._folder}"
        self._run("pg_ctl", "-D", self._folder, "-o", options, "-l", f"{self._folder}/log", "-w", "start")

    def stop(self):
        self._run("pg_ctl", "-D", self._folder, "-m", "immediate", "-w", "stop")

    def new_database(self, options=""):
        self._databases += 1
        self.execute(f"CREATE DATABASE test{self._databases} {options}")
        return f"postgresql://peerd@127.0.0.1:{self.port}/test{self._databases}"

    def execute(self, statement, *values):
        with psycopg.connect(f"postgresql://peerd@127.0.0.1:{self.port}/postgres", autocommit=True) as db:
            rows = db.execute(statement, values or None)
            return rows.fetchall() if rows.description else []

    @contextmanager
    def frozen(self, url, *, whole_server=False):
        """The backends of one database stand still, though their connections stay up."""
        backends = "SELECT pid FROM pg_stat_activity WHERE datname = %s AND backend_type = 'client backend'"
        pids = [pid for (pid,) in self.execute(backends, url.rpartition("/")[2])]
        assert pids
        if whole_server:
            pids.append(int(Path(self._folder, "postmaster.pid").read_text().split()[0]))
        try:
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
            yield
        finally:
            for pid in pids:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGCONT)

    def _run(self, program, *arguments):
        subprocess.run(
            [self._bin / program, *arguments], check=True, user=self._user, cwd="/", stdout=subprocess.DEVNULL
        )
