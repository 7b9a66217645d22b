from peerd.base.program.imports import defer_unused_imports

defer_unused_imports()

from peerd.base.program.command import run_command  # noqa: E402
from peerd.lab.live.commands import lab  # noqa: E402

if __name__ == "__main__":
    run_command(lab, "peerd.lab.live")
