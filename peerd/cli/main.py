"""The list of commands."""

import click

from peerd import __version__
from peerd.base.program.command import LazyGroup, run_command

_COMMANDS = {
    "run": "run:run",
    "service": "service:service",
    "init": "members:init",
    "invite": "members:invite",
    "expel": "members:expel",
    "admin": "members:admin",
    "status": "status:status",
    "peers": "status:peers",
    "share": "shares:share",
    "exclude": "shares:exclude",
    "files": "shares:files",
    "uploads": "shares:uploads",
    "search": "search:search",
    "browse": "search:browse",
    "get": "downloads:get",
    "downloads": "downloads:downloads",
    "pause": "downloads:pause",
    "resume": "downloads:resume",
    "cancel": "downloads:cancel",
    "new": "follows:new",
    "follow": "follows:follow",
    "follows": "follows:follows",
    "unfollow": "follows:unfollow",
    "versions": "versions:versions",
    "revert": "versions:revert",
    "rate": "verdicts:rate",
    "quarantine": "verdicts:quarantine",
    "trust": "trust:trust",
    "filter": "filters:filter_group",
    "cluster": "clusters:cluster_group",
    "graph": "graphs:graph_group",
    "key": "keys:key_group",
    "backup": "backup:backup",
    "restore": "backup:restore",
    "reset": "backup:reset",
    "ui": "status:ui",
    "testbed": "testbed:testbed",
    "simulate": "simulate:simulate",
    "compute": "compute:compute",
    "completion": "main:completion",
}


@click.group(
    cls=LazyGroup,
    lazy={name: f"peerd.cli.{place}" for name, place in _COMMANDS.items()},
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=(
        "Exit status: 0 done; 1 failed; 2 wrong usage or input; 3 not found; "
        "4 refused by trust, filter, gate, scanner or role."
    ),
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def peerd() -> None:
    """A peer-to-peer file-sharing daemon that learns whom to trust."""


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print a shell's completion script.

    For bash, add to ~/.bashrc: eval "$(peerd completion bash)"
    """
    from click.shell_completion import shell_complete

    shell_complete(peerd, {}, "peerd", "_PEERD_COMPLETE", f"{shell}_source")


def main() -> None:
    run_command(peerd, "peerd")
