"""Who is alive, and who our neighbours are. No I/O: it is told what happened, and when.

- A peer is dead once *our own* dials keep failing and nothing has been heard from it for a while.
- When another peer disagrees with us, either way, we check for ourselves. So a lie evicts no one,
  and one contact across a healed partition revives the whole other side.
- Being dead is no judgement: it never touches reputation.
"""

import hashlib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from peerd.base import limits
from peerd.base.address import Address, is_loopback
from peerd.base.ids import tag_of
from peerd.base.signals import Signal
from peerd.network.timers import Timers
from peerd.protocol.spans import WHOLE, Span

_FAILURES_TO_DIE = 3
_MISSED_HEARTBEATS = 4
_RAREST_CHECKS = 128  # the longest pause between checks of a failing peer, as a multiple of the first
_ESTABLISHED_SECONDS = 600.0  # a peer that was alive this long is not evicted to make room for a newcomer
_DEAD_KEPT = 64  # this many dead peers are never forgotten, since their addresses can heal a partition


class Ways(NamedTuple):
    """The addresses and relays at which a peer says that it can be reached."""

    address: Address | None = None
    others: tuple[Address, ...] = ()
    relays: tuple[str, ...] = ()


@dataclass(slots=True)
class Member:
    id: str
    rank: bytes  # a salted hash of the id; the lowest ranks become our neighbours
    ways: Ways = field(default_factory=Ways)
    heartbeat: float | None = None
    left: bool = False
    alive: bool = False
    heard_at: float = -math.inf
    known_at: float = 0.0
    changed_at: float = 0.0
    failures: int = 0  # failed dials in a row
    failing_since: float = 0.0
    check_at: float | None = None
    checked_at: float = -math.inf
    joined_at: Address | None = None  # where the user's --join found it
    on_this_machine: bool = False
    shunned_until: float = -math.inf

    @property
    def dialable(self) -> bool:
        return self.alive and not self.failures and any((self.joined_at, *self.ways))


class Membership:
    def __init__(self, timers: Timers, salt: bytes) -> None:
        self.members: dict[str, Member] = {}
        self.live: set[str] = set()
        self.revision = 0
        self.evicted: list[str] = []  # forgotten peers, whose records the directory has yet to drop
        self.doubted: Signal[[]] = Signal()  # emitted when `review` has a peer to check
        self.seen: Signal[[str]] = Signal()  # emitted with a peer that has just given a sign of life
        self._timers = timers
        self._salt = salt
        self._tags: set[int] = set()
        self._ranked: list[Member] = []

    def announce(self, peer: str, ways: Ways, heartbeat: float | None, left: bool, now: float) -> None:
        """Take in a newer presence record, which also shows that the peer was alive a moment ago."""
        member = self.members[peer]
        if ways != member.ways or not member.alive:
            member.failures, member.check_at = 0, None
        if (ways.address != member.ways.address or not member.alive) and member.ways.address:
            member.joined_at = None
        member.ways = ways
        member.heartbeat = heartbeat
        member.left = left
        self._note_sign(member, now)
        self._set_alive(member, not left, now)

    def remember(self, peer: str, ways: Ways, left: bool, now: float) -> None:
        """Add a peer that we knew before a restart. It counts as dead until there is a sign of it."""
        if self.admit(peer, now):
            member = self.members[peer]
            member.ways = ways
            member.left = left
            member.known_at = -math.inf

    def admit(self, peer: str, now: float) -> bool:
        """Add a peer, and return whether it is known now. No live or established peer is evicted for it."""
        if peer in self.members:
            return True
        if tag_of(peer) in self._tags:
            return False
        if len(self.members) >= limits.PEERS - 1:
            gone = (self.members[each] for each in self.members.keys() - self.live)
            fleeting = next(
                (each for each in gone if each.changed_at - each.known_at < _ESTABLISHED_SECONDS), None
            )
            if fleeting is None:
                return False
            self._evict(fleeting.id)
        rank = hashlib.blake2b(peer.encode(), key=self._salt, digest_size=8).digest()
        self.members[peer] = Member(peer, rank, known_at=now, changed_at=now)
        self._tags.add(tag_of(peer))
        self._ranked.clear()
        self.revision += 1
        return True

    def heard(self, peer: str, host: str | None, now: float) -> None:
        """Note that the peer has called us from `host`, or through a relay if `host` is None."""
        if (member := self.members.get(peer)) and not member.left:
            self._note_sign(member, now)
            member.on_this_machine = member.on_this_machine if host is None else is_loopback(host)
            if not member.alive and member.failures:
                member.failures, member.failing_since, member.check_at = 1, now, now
                self.doubted.emit()
            self._set_alive(member, True, now)

    def reached(self, peer: str, now: float, joined_at: Address | None = None) -> None:
        if (member := self.members.get(peer)) and not member.left:
            self._note_sign(member, now)
            member.failures = 0
            member.check_at = None
            member.joined_at = joined_at or member.joined_at
            self._set_alive(member, True, now)

    def failed(self, peer: str, now: float, began: float = math.inf) -> None:
        """When a peer moves, all calls that are under way fail. Only a later one can put it out of reach."""
        if member := self.members.get(peer):
            if not member.failures:
                member.failing_since = now
            elif began < member.failing_since and member.failures >= _FAILURES_TO_DIE - 1:
                return
            member.failures += 1
            if member.failures == 2 and member.ways.address:
                member.joined_at = None
            member.check_at = self._next_check(member, now)
            if member.alive:
                self.doubted.emit()

    def rumour(self, peer: str, alive: bool, now: float) -> None:
        member = self.members.get(peer)
        if member is None or member.alive == alive or member.left:
            return
        if alive and member.heard_at == -math.inf and not member.failures:
            member.heard_at = now  # we have never observed this peer, so we believe the rumour
            self._set_alive(member, True, now)
        elif member.check_at is None and now >= member.checked_at + 2 * self._suspicion:
            member.check_at = now
            self.doubted.emit()

    def shun(self, peer: str, until: float) -> None:
        if member := self.members.get(peer):
            member.shunned_until = until

    def remove(self, peer: str, now: float) -> None:
        self._set_alive(self.members[peer], False, now)
        self._evict(peer)

    def is_within_reach(self, peer: str) -> bool:
        """Whether the peer is alive, and has not failed so often that a call would be wasted."""
        return peer in self.live and self.members[peer].failures < _FAILURES_TO_DIE

    def has_doubts(self) -> bool:
        return any(
            each.check_at is not None or (each.alive and each.failures) for each in self.members.values()
        )

    def review(self, now: float) -> list[Member]:
        """Mark as dead the peers that have failed for too long, and return those to be dialled now."""
        due = []
        for member in self.members.values():
            if member.alive and self._is_gone(member, now):
                self._set_alive(member, False, now)
            elif member.check_at is not None and now >= member.check_at:
                # The next check is scheduled now, since a fault of our own would leave this check without an
                # outcome.
                member.check_at, member.checked_at = self._next_check(member, now), now
                due.append(member)
        if len(self.members) - len(self.live) > _DEAD_KEPT:
            dead = sorted(
                (each for each in self.members.values() if not each.alive), key=lambda each: each.changed_at
            )
            for member in dead[:-_DEAD_KEPT]:
                if now - member.changed_at > self._timers.forget:
                    self._evict(member.id)
        return due

    def neighbours(self, now: float, span: Span = WHOLE) -> list[Member]:
        """A stable random sample of dialable members.

        The order is salted, so no key can be made to come first.
        """
        if not self._ranked:
            self._ranked = sorted(self.members.values(), key=lambda member: member.rank)
        chosen = []
        for member in self._ranked:
            if member.dialable and now >= member.shunned_until and span.has(member.id):
                chosen.append(member)
                if len(chosen) == limits.NEIGHBOURS:
                    break
        return chosen

    def watched(self, me: str, now: float) -> list[Member]:
        """Whom to sync with at rest.

        The next two ids in the ring make sure that every peer is watched, and one neighbour adds a link
        across the ring.
        """
        ring = sorted(
            (each for each in self.members.values() if each.dialable),
            key=lambda each: (each.id < me, each.id),
        )
        return ring[:2] + self.neighbours(now)[:1]

    @property
    def _suspicion(self) -> float:
        return self._timers.suspicion.at(len(self.live))

    def _next_check(self, member: Member, now: float) -> float | None:
        """When to dial a failing peer again. The pause grows with the time for which it has been failing."""
        if not (member.alive and member.failures):
            return None
        least = self._suspicion / _FAILURES_TO_DIE
        if member.failures < _FAILURES_TO_DIE:
            return now + least
        return now + min(max(least, now - member.failing_since), _RAREST_CHECKS * least)

    def _is_gone(self, member: Member, now: float) -> bool:
        if member.failures < _FAILURES_TO_DIE:
            return False
        patience = max(self._suspicion, _MISSED_HEARTBEATS * (member.heartbeat or 0))
        return now - member.heard_at > patience and now - member.failing_since > self._suspicion

    def _note_sign(self, member: Member, now: float) -> None:
        member.heard_at = now
        self.seen.emit(member.id)

    def _set_alive(self, member: Member, alive: bool, now: float) -> None:
        if member.alive != alive:
            member.alive, member.changed_at = alive, now
            (self.live.add if alive else self.live.discard)(member.id)
            self.revision += 1

    def _evict(self, peer: str) -> None:
        del self.members[peer]
        self._tags.discard(tag_of(peer))
        self._ranked.clear()
        self.evicted.append(peer)
        self.revision += 1
