"""Tells waiting downloads when to search again. It reads what gossip has brought, and calls no peer."""

from collections.abc import Iterable

from peerd.download.queue.part import Seeker
from peerd.network.directory import Directory
from peerd.protocol.records import SUMMARY
from peerd.protocol.summary import may_hold, probes_for


class News:
    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        # For each peer that can be dialled: its summary's version, and when its last outage began.
        self._seen: dict[str, tuple[int | None, float]] = {}

    def for_seekers(self, seekers: Iterable[Seeker]) -> list[tuple[Seeker, str]]:
        """Pairs each seeker with the peers that may have its file, and have returned or changed offers."""
        records, membership = self._directory.records, self._directory.membership
        dialable = {
            peer: (
                held.record.version if (held := records.get(peer, SUMMARY)) else None,
                member.failing_since,
            )
            for peer in membership.live
            if (member := membership.members[peer]).dialable
        }
        changed = [peer for peer, state in dialable.items() if self._seen.get(peer) != state]
        self._seen = dialable
        if not changed:
            return []
        summaries = {peer: records.read(peer, SUMMARY, bytes) for peer in changed}
        return [(seeker, peer) for seeker in seekers for peer in _concerning(seeker, summaries)]


def _concerning(seeker: Seeker, summaries: dict[str, bytes | None]) -> list[str]:
    awaited, query = seeker.awaited, seeker.sought
    probes = probes_for(query) if query else None
    return [
        peer
        for peer, summary in summaries.items()
        if peer in awaited or (probes is not None and summary and may_hold(summary, probes))
    ]
