"""`peerd-mediator status` and `trust`, and commands that are given the other program's home."""

import json

from tests.support.processes import MEDIATOR
from tests.support.waiting import wait_until


def test_status_and_trust_and_the_wrong_home(processes):
    mediator = processes.mediator()

    def ask(*words, daemon=mediator, **more):
        return daemon.cli(*words, program=MEDIATOR, **more)

    provider = processes.peer("--mediator", mediator.address, files={"song.ogg": b"music"})
    user = processes.peer("--mediator", mediator.address, join=provider)
    user.await_peers(1)
    assert user.get(name="song.ogg")["state"] == "done"
    wait_until(lambda: mediator.trust()[provider.id]["good"] == 11)

    status = ask("status")
    assert "database sqlite" in status.stdout and f"--mediator {mediator.id}@" in status.stderr
    assert [line.split() for line in ask("trust").stdout.splitlines()[1:]] == [
        [provider.id[:10], "0.8333", "11.00", "1.00"],
        [user.id[:10], "0.8182", "10.00", "1.00"],
    ]
    assert ask("trust", provider.id[:8]).stdout.split()[-5:] == [
        user.id[:10],
        "0.8182",
        "10.00",
        "1.00",
        "good",
    ]
    assert json.loads(ask("trust", user.id, "--json").stdout)["recommenders"] == []
    assert "no known peer" in ask("trust", "no one!", status=3).stderr

    advice = f"type `peerd-mediator status --home {mediator.home}`"
    assert advice in mediator.cli("status", status=2).stderr
    assert f"type `peerd status --home {user.home}`" in ask("trust", daemon=user, status=2).stderr
    mediator.stop()
    assert advice in mediator.cli("files", status=1).stderr
    assert "`peerd-mediator run`" in ask("status", status=1).stderr


async def test_the_mediated_scheme_without_a_mediator_is_warned_of(net):
    await net.peer(scheme="mediated")
    assert [each["log_level"] for each in net.logged("--scheme mediated needs --mediator")] == ["warning"]
