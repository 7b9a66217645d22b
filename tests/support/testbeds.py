import os
import re
import subprocess
from contextlib import contextmanager

from tests.support.processes import PEERD


@contextmanager
def staying_testbed(*flags, until="Ctrl-C stops", env=None, program=PEERD):
    """The command's process and its page's URL, once it has printed `until`."""
    command = [*program, "testbed", "--stay", *flags]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=os.environ | (env or {})
    ) as process:
        try:
            said = ""
            while until not in said and (line := process.stderr.readline()):
                said += line
            assert until in said, said
            yield process, re.search(r"http://[\d.:]+", said)[0]
        finally:
            process.terminate()
