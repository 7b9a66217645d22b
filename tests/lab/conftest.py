import textwrap

import pytest

from tests.support.processes import run
from tests.support.releases import ROOT


@pytest.fixture
def desk(tmp_path):
    """A researcher's folder: `desk.write(mine=SOURCE)` saves a module, and `desk.run` runs peerd there."""

    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    variables["PYTHONPATH"] = str(ROOT)  # the peerd beside these tests, whichever one is installed

    class Desk:
        path = tmp_path
        env = variables

        def write(self, **modules):
            for name, source in modules.items():
                (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))

        def run(self, *arguments, **more):
            return run(*arguments, cwd=tmp_path, env=self.env, **more)

    return Desk()
