import os

import pytest


def need(found, what):
    """Skip visibly if a program is missing. `.ci/run` installs them all, and so allows no such skip."""
    if not found:
        (pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip)(f"{what} is not installed")
    return found
