"""The *owners*: the peers that have put us in an audience. No gossiped summary has their restricted files."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from peerd.base import limits
from peerd.network.directory import Directory
from peerd.protocol import messages
from peerd.protocol.messages import PrivateSummary, PrivateSummaryRequest, Query
from peerd.protocol.records import AUDIENCES
from peerd.protocol.summary import may_hold, probes_for_whole
from peerd.search.fan_out import fan_out


class _Answer(NamedTuple):
    version: int  # of the peer's record that says that it has audiences
    private: PrivateSummary


class Owners:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._answers: dict[str, _Answer] = {}

    async def update(self) -> None:
        """Ask each owner whether its private summary has changed. That tells it nothing of what we seek.

        A peer that has audiences without us is asked again only when its audiences change.
        """
        directory = self._directory
        versions = {
            each.record.peer: each.record.version
            for each in directory.records.section(AUDIENCES)
            if each.record.body and directory.membership.is_within_reach(each.record.peer)
        }
        self._answers = {peer: each for peer, each in self._answers.items() if peer in versions}
        due = [
            peer
            for peer, version in versions.items()
            if not (known := self._answers.get(peer)) or known.private.tag or known.version != version
        ]

        async def ask(peer: str) -> bool:
            held = self._answers[peer].private if peer in self._answers else PrivateSummary()
            with suppress(TimeoutError):
                async with asyncio.timeout(directory.client.patience):
                    request = PrivateSummaryRequest(tag=held.tag)
                    if reply := await directory.attempt(peer, messages.PRIVATE_SUMMARY, request):
                        self._answers[peer] = _Answer(
                            versions[peer], held if reply.tag == held.tag else reply
                        )
            return False

        if due:
            await fan_out(due[: limits.SEARCH_PEERS], ask, directory.timers.request)

    def likely(self, query: Query) -> list[str]:
        """The owners that may have a match. Their summaries hold no words, so all are asked for those."""
        probes = [] if query.words else probes_for_whole(query.name, query.sha256)
        return [
            peer
            for peer, (_, private) in self._answers.items()
            if private.summary and may_hold(private.summary, probes)
        ]
