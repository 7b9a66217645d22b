"""Watches each partner's halves, and picks the next partner. No I/O: it is told what happened, and when.

- A partner is dropped only for what no honest peer does, whatever others have sent to it.
- A partner whose halves keep standing out is only avoided, as it may just be passing forged mass on.
- A doubt costs a partner nothing but some *probes*: further exchanges, for the echo test.
- Time is counted in our own turns to step, so a slow or resting network is no evidence of anything.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from peerd.base import limits
from peerd.trust.pushsum.echo import judge_echo
from peerd.trust.pushsum.exclusions import Cause, PartnerExclusions
from peerd.trust.pushsum.mass import Mass
from peerd.trust.pushsum.outliers import Gap, Outliers, Streak

_APART_TURNS = 3  # between two looks at a suspect, so that it has met others in between
_WIDE_GAP = 0.25  # a gap in x above this starts an echo test at once
_PROBES = 5  # in one echo test; most are void where peers are slow to answer
# The budget for probes, and the most that is saved up. More would interrupt other peers' echo tests.
_PROBES_PER_TURN, _SPARE_PROBES = 0.25, 16
_FALSE_ECHOES = 4  # in a row get a partner dropped. A forger's timing can cause one at an honest peer
_RETEST_TURNS = 4 * limits.NEIGHBOURS  # for which a partner is not tested again after a true echo
_REPEATS = 2  # replays or jumps in a row that get a partner dropped. A restart can look like one
# A partner is avoided if so many cycles in a row end with our half unanswered for so many turns.
_SILENT_CYCLES, _SILENT_TURNS = 4, 6
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(slots=True)
class _Conduct:
    """A partner's record in its calls to us, or in its replies. A forger may be honest in one of the two."""

    streak: Streak = field(default_factory=Streak)
    false_echoes: int = 0
    test_from: int = 0  # the first turn in which it may get another echo test


@dataclass(slots=True)
class _Partner:
    calls: _Conduct = field(default_factory=_Conduct)
    replies: _Conduct = field(default_factory=_Conduct)
    called_at: int = -1  # the turn in which we last called it
    met_at: int = -_APART_TURNS  # the turn in which we last compared its half with others'
    probes: int = 0  # that are left of the echo test under way
    echo: tuple[_Conduct, Mass, Mass] | None = None  # the half that it last showed, and ours
    last_half: int | None = None  # the hash of its last half, if sending that again would be a replay
    claim: tuple[int, int] | None = None  # a far aggregation that it sent a half for, and our serial then
    replays: int = 0
    jumps: int = 0
    silences: int = 0
    doubted: bool = False  # we did not count its last reply


class Inspector:
    def __init__(self, exclusions: PartnerExclusions) -> None:
        self.wary = False  # something has gone wrong, so every neighbour is tested
        self._exclusions = exclusions
        self._partners: dict[int, _Partner] = {}
        self._due: dict[int, int] = {}  # suspects, and the turn in which to call each
        self._outliers = Outliers()
        self._turn = 0
        self._spare: float = _SPARE_PROBES
        self._revisited = False  # whether the last step went to a suspect
        self._has_plenty = False  # of neighbours that we do not exclude
        self._phase = 0.0

    def keep_only(self, members: Collection[int]) -> None:
        self._partners = {peer: each for peer, each in self._partners.items() if peer in members}
        self._due = {peer: turn for peer, turn in self._due.items() if peer in members}

    def new_cycle(self, unanswered: Collection[int], now: float) -> None:
        """`unanswered` are the partners that still hold a half of ours from the cycle that has ended."""
        for peer in unanswered:
            partner = self._of(peer)
            partner.silences += self._turn - partner.called_at >= _SILENT_TURNS
            # guard: a partner that keeps our halves
            if partner.silences >= _SILENT_CYCLES and self._has_plenty:
                self.exclude(peer, "outlier", now)
        for partner in self._partners.values():
            partner.probes, partner.echo, partner.last_half = 0, None, None
            partner.calls.streak.new_cycle()
            partner.replies.streak.new_cycle()

    def exclude(self, peer: int, cause: Cause, now: float) -> None:
        self._exclusions.add(peer, cause, now)
        self._partners.pop(peer, None)
        self._due.pop(peer, None)

    # Whom to call

    def choose(self, neighbours: Collection[int], busy: Collection[int], now: float) -> int | None:
        """Each neighbour in its turn, so that all are soon seen. Up to every other step goes to a suspect."""
        self._turn += 1
        self._spare = min(self._spare + _PROBES_PER_TURN, _SPARE_PROBES)
        due = [(turn, peer) for peer, turn in self._due.items() if turn <= self._turn and peer not in busy]
        usable = [peer for peer in neighbours if not self._exclusions.of(peer, now)]
        free = [peer for peer in usable if peer not in busy]
        self._has_plenty = len(usable) > limits.NEIGHBOURS // 2
        self._revisited = bool(due) and not (self._revisited and free)
        if self._revisited:
            chosen = min(due)[1]
        elif free:
            chosen = min(free, key=lambda peer: self._of(peer).called_at)
        else:
            return None
        self._of(chosen).called_at = self._turn
        self._due.pop(chosen, None)
        return chosen

    def is_probing(self, peer: int) -> bool:
        return peer in self._partners and self._partners[peer].probes > 0

    def part_for(self, peer: int) -> float:
        """How much of our mass to send: a half, or an odd part where the numbers must be unique.

        The echo test needs that. And if we took back a half that the partner counted, the same again
        would look like a replay.
        """
        partner = self._partners.get(peer)
        if partner and partner.probes:
            return self._odd_part()
        # guard: a half taken back is no replay
        if partner and partner.doubted:
            return self._odd_part()
        return 0.5

    # What partners do

    def counts(self, gap: Gap) -> bool:
        """Whether a half with this gap is added to our mass."""
        return not gap.misfit

    def called(self, peer: int, theirs: Mass, ours: Mass | None, gap: Gap, now: float) -> None:
        """The peer called with a half. If we counted that, we replied with `ours`."""
        partner = self._of(peer)
        partner.echo = None
        # Calling back may cost a handshake, unless it is a neighbour.
        cheap = partner.called_at >= max(0, self._turn - 2 * limits.NEIGHBOURS)
        if self._doubts(partner.calls, gap, wary=self.wary and (cheap or partner.calls.streak.length > 0)):
            partner.echo = (partner.calls, theirs, ours) if ours else None
            self._revisit(peer, 0)  # not at once: our reply must get there first
        self._compare(peer, partner.calls, gap, now)
        if ours:
            self._note_replay(peer, partner, theirs, now)
            partner.last_half = None
            # guard (always): crossing halves are no replay
            if _adds_a_member(ours, theirs):
                partner.last_half = hash(theirs.values.tobytes())

    def called_again(self, peer: int, theirs: Mass, now: float) -> None:
        """The peer sent a half under an old serial. After a restart it may equal its last, but only once."""
        if (partner := self._partners.get(peer)) and self._note_replay(peer, partner, theirs, now):
            # guard: a restart is no replay
            partner.last_half = None

    def replied(self, peer: int, theirs: Mass, ours: Mass, gap: Gap, now: float) -> None:
        partner = self._of(peer)
        echo, probed = partner.echo, partner.probes > 0
        partner.echo = (partner.replies, theirs, ours) if probed else None
        partner.silences, partner.doubted = 0, gap.misfit
        partner.probes -= probed
        self._spare -= probed
        if echo and self._fails(partner, *echo, theirs):
            self.exclude(peer, "altered", now)
        elif not probed and not self._exclusions.of(peer, now):
            kept = 0 if gap.misfit or partner.replies.false_echoes else _SPARE_PROBES / 2
            if self._spare > kept and self._doubts(partner.replies, gap, wary=self.wary):
                partner.probes = _PROBES
            if partner.replies.false_echoes:
                self._revisit(peer, _APART_TURNS)
            self._compare(peer, partner.replies, gap, now)

    def not_counted(self, peer: int) -> None:
        """Our half did not reach the peer, or the peer refused it."""
        if partner := self._partners.get(peer):
            partner.probes, partner.echo = 0, None

    def leapt(self, peer: int, aggregation: int, serial: int) -> None:
        """The peer sent a half for an aggregation well beyond ours. We call it, to see if it is there."""
        partner = self._of(peer)
        if partner.claim is None:
            partner.claim = aggregation, serial
            self._revisit(peer, 0)

    def placed(self, peer: int, aggregation: int, serial: int, now: float) -> None:
        """The peer was in this aggregation when it answered our half with that serial."""
        partner = self._partners.get(peer)
        if partner and partner.claim and serial > partner.claim[1]:
            partner.jumps = partner.jumps + 1 if aggregation < partner.claim[0] else 0
            partner.claim = None
            # guard: a jumper is dropped
            if partner.jumps >= _REPEATS:
                self.exclude(peer, "jumped", now)

    def _doubts(self, conduct: _Conduct, gap: Gap, *, wary: bool) -> bool:
        # Rows or values that differ from ours explain a gap in x up to about that in w.
        strange = gap.misfit or gap.x > max(_WIDE_GAP, gap.w)
        suspect = strange or wary or conduct.streak.length > 1 or conduct.false_echoes > 0
        return suspect and self._turn >= conduct.test_from

    def _fails(self, partner: _Partner, conduct: _Conduct, first: Mass, given: Mass, second: Mass) -> bool:
        match judge_echo(first, given, second):
            case "true":
                conduct.false_echoes, conduct.test_from = 0, self._turn + _RETEST_TURNS
                if conduct is partner.replies:
                    partner.probes, partner.echo = 0, None
            case "false":
                # guard: the echo test
                conduct.false_echoes += 1
        return conduct.false_echoes >= _FALSE_ECHOES

    def _note_replay(self, peer: int, partner: _Partner, theirs: Mass, now: float) -> bool:
        if partner.last_half is None:
            return False
        if partner.last_half != hash(theirs.values.tobytes()):
            partner.replays = 0
            return False
        partner.replays += 1
        # guard: a replayer is dropped
        if partner.replays >= _REPEATS:
            self.exclude(peer, "replayed", now)
        return True

    def _compare(self, peer: int, conduct: _Conduct, gap: Gap, now: float) -> None:
        """Note whether the half stands out from other partners' halves, and avoid a lasting outlier."""
        partner = self._of(peer)
        if self._turn - partner.met_at >= _APART_TURNS - 1:
            conduct.streak.note(self._outliers.judge(peer, gap), self._turn)
            partner.met_at = self._turn
        # guard: outliers are avoided
        if conduct.streak.is_lasting(self._turn):
            self.exclude(peer, "outlier", now)
        elif conduct.streak.length > (conduct is partner.calls):
            self._revisit(peer, _APART_TURNS)

    def _revisit(self, peer: int, turns: int) -> None:
        turn = self._turn + turns
        self._due[peer] = min(turn, self._due.get(peer, turn))

    def _odd_part(self) -> float:
        """A little under a half, and never the same twice."""
        self._phase = (self._phase + _GOLDEN * (1 + self._turn)) % 1
        return 0.48 - 0.08 * self._phase

    def _of(self, peer: int) -> _Partner:
        if peer not in self._partners:
            self._partners[peer] = _Partner()
        return self._partners[peer]


def _adds_a_member(ours: Mass, theirs: Mass) -> bool:
    """Whether our reply gives the partner mass of a member that its half lacks.

    If so, it can never again hold just what it did. If not, exchanges that cross can bring that back.
    """
    w = theirs.values[1]
    return bool(np.count_nonzero(w) < len(w) and ours.over(theirs.subjects)[1, w == 0].any())
