"""Released versions, built from git history, to run beside this tree."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.support.needs import need

ROOT = Path(__file__).parents[2]
RELEASES = ["fa52e5c", "3fcd582"]


class Programs(NamedTuple):
    peer: tuple[str, ...]
    mediator: tuple[str, ...]


def unpack(commit, folder, *paths):
    archive = subprocess.run(["git", "archive", commit, *paths], cwd=ROOT, capture_output=True)
    need(archive.returncode == 0, f"the git history with release {commit}")
    Path(folder).mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def build(commit, folder):
    """Its code runs on this tree's dependencies, and comes before this tree on the path."""
    unpack(commit, folder, "peerd", "mediator")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)

    def program(module):
        code = (
            f"import sys; sys.path.insert(0, {str(folder)!r}); import {module} as command; "
            "assert command.__file__.startswith(sys.path[0]); command.main()"
        )
        return sys.executable, "-c", code

    return Programs(program("peerd.cli.main"), program("mediator.command"))
