"""Each guard is removed or weakened in a copy of the tree, and its test must then fail."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.long.guards import GUARDS

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("guard", GUARDS)
def test_a_guard_that_is_removed_is_missed(tmp_path, guard):
    file, old, new, test = GUARDS[guard]
    for folder in ("peerd", "mediator", "tests", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    source = (path := tmp_path / "peerd" / file).read_text()
    assert source.count(old) == 1, "the guard has moved"
    path.write_text(source.replace(old, new))
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", "--timeout=30", f"tests/{test}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "1 failed" in done.stdout, done.stdout
