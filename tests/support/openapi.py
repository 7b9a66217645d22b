"""Schemathesis, which makes up requests from a daemon's OpenAPI document and checks the replies by it."""

import subprocess
import sys

# A schema cannot say that an id must be a known one, so some requests that fit it are rightly refused.
# A list that is too long may be refused for the size of its body.
_CONFIG = """
seed = 1
generation.max-examples = 5
checks.positive_data_acceptance.enabled = false
checks.negative_data_rejection.expected-statuses = [400, 401, 403, 404, 405, 409, 413, "5xx"]
"""


def check_against_openapi(processes, folder, kind, phase):
    if kind == "peer":
        daemon = processes.peer(join=processes.peer(files={"a.txt": b"1"}), files={"b.txt": b"2"})
        daemon.get(name="a.txt")
    else:
        daemon = processes.mediator()
        processes.peer("--mediator", daemon.address)
    (folder / "schemathesis.toml").write_text(_CONFIG)
    flags = [
        f"--phases={phase}",
        f"--header=Authorization: Bearer {daemon.token}",
        "--exclude-path=/v1/events",
        "--exclude-path=/v1/shares",  # it would share whatever folder it hit upon
    ]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{daemon.url}/openapi.json", *flags]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout + done.stderr
