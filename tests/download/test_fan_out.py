"""Asking many peers under one deadline."""

import asyncio

from peerd.search import fan_out


async def test_replies_that_keep_coming_do_not_put_the_deadline_off(monkeypatch):
    monkeypatch.setattr(fan_out, "STRAGGLER_SECONDS", 0.2)
    peers, answered = list(map(str, range(5000))), []

    async def ask(peer):
        await asyncio.sleep(0.01)
        answered.append(peer)
        return True

    await fan_out.fan_out(peers, ask, 60)
    assert 0 < len(answered) < len(peers)
