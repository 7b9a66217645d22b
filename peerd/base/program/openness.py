"""When a peer or a mediator may run in an open network, which anyone who reaches it can join.

- On loopback it may, unless its home has been closed: a forgotten secret must not open it.
- Anywhere else it needs `--open`. The home remembers that, until it is closed.
"""

from peerd.base.errors import InvalidInput
from peerd.base.paths import is_absent
from peerd.base.program.home import Home
from peerd.base.program.manifest import Manifest
from peerd.base.program.settings import SECRET_VARIABLE, DaemonSettings, has_empty_secret
from peerd.base.reserve import write_with_reserve

BY_LINK = "join by a link from a member's `peerd invite`, with --invite LINK"
BY_SECRET = f"give it the network's secret, in {SECRET_VARIABLE} or --network-secret-file"


def check_may_run_open(settings: DaemonSettings, home: Home, exposure: str | None, closed_ways: str) -> None:
    """`exposure` says how this start reaches beyond loopback, if it does."""
    if settings.open:
        return
    is_remembered = Manifest.of(home).open == "allowed" and "open" not in settings.model_fields_set
    # guard: an empty secret opens nothing
    if has_empty_secret():  # most likely a script that meant to pass one
        raise open_refusal(f"the network secret in {SECRET_VARIABLE} is empty", closed_ways)
    # guard: a closed home
    if not is_absent(home.closed):
        cause = f"{home.path} has run with a network secret or an invitation, and has none now"
        raise open_refusal(cause, closed_ways)
    # guard: open beyond loopback needs --open
    if exposure and not is_remembered:
        raise open_refusal(f"{exposure} with no secret", closed_ways)


def open_refusal(cause: str, closed_ways: str) -> InvalidInput:
    return InvalidInput(
        f"{cause}, so anyone could join, and see what is shared.\n"
        f"To keep others out, {closed_ways}.\n"
        "To let anyone in, give --open; the home remembers it."
    )


def has_been_in_a_network(home: Home) -> bool:
    return Manifest.of(home).open != "never" or not is_absent(home.closed)


def remember_open(settings: DaemonSettings, home: Home) -> None:
    manifest = Manifest.of(home)
    if "open" in settings.model_fields_set or manifest.open == "never":
        manifest.open = "allowed" if settings.open else "unasked"
    manifest.save(home)
    home.closed.unlink(missing_ok=True)


def remember_closed(home: Home) -> None:
    if is_absent(home.closed):
        write_with_reserve(home.closed, b"This home has run in a closed network.\n")
    Manifest.of(home).model_copy(update={"open": "never"}).save(home)
