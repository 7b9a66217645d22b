"""Each guard is removed from a copy of the tree, and the test that claims it must then fail.

The source marks a guard with `# guard: NAME` on the line above it, and a test claims it with
`@pytest.mark.guard("NAME")`. So code and tests can be moved, renamed and reworded freely.
"""

import shutil
import subprocess
import sys

import pytest

from tests.support.guards import ROOT, claims, guards, without


@pytest.mark.parametrize("guard", guards(), ids=lambda guard: guard.name)
def test_a_guard_that_is_removed_is_missed(tmp_path, guard):
    for folder in ("peerd", "mediator", "tests", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / guard.file).write_text(without(guard))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", "--timeout=30", *claims()[guard.name]],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "1 failed" in done.stdout, done.stdout
    assert "NameError" not in done.stdout, "the removal broke more than the guard"
