import os
import shutil
import subprocess

import pytest


def need(found, what):
    """Skip visibly if a program is missing. `.ci/run` installs them all, and so allows no such skip."""
    if not found:
        (pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip)(f"{what} is not installed")
    return found


def in_namespaces(setup):
    """The words that run a command after some shell commands, with mounts and user limits of its own."""
    unshare = ("unshare", "--user", "--map-root-user", "--mount")
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no user make namespaces")
    return *unshare, "sh", "-ec", f'{setup}; exec "$@"', "sh"
