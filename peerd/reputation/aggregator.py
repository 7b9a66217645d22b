"""Drives the push-sum machine over HTTP, and audits what it produces.

On joining an aggregation each peer signs the row that it runs on. The result is then checked against
the exact solution for those rows, because not every forgery can be seen in a half.

A half has an entry for every member. In a large network none is sent, and the exact solution is the result.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from peerd.base.errors import PeerdError, Refused
from peerd.base.ids import short, tag_of
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.network.directory import MEMBERS, Directory
from peerd.protocol.halves import HALF, HalfMessage, HalfReply
from peerd.protocol.model import Call
from peerd.protocol.packed import pack_row
from peerd.protocol.records import RATINGS, ROW
from peerd.reputation.published import exact_trust, signed_rows
from peerd.store import state
from peerd.store.database import Database
from peerd.transport.errors import Malformed, Unanswered
from peerd.transport.listener import Caller
from peerd.transport.server import Server
from peerd.trust.arrays import Floats
from peerd.trust.pushsum.exclusions import EXPLANATIONS, Exclusion
from peerd.trust.pushsum.machine import Answer, Half, Parameters, Position, PushSum, Result
from peerd.trust.pushsum.mass import ImpossibleHalf

MachineFactory = Callable[[int, Parameters], PushSum]
_STEPS_TO_TIME_OUT = 1500  # about sixty cycles. A network with a clique needs about twenty-five
_SOLVING_SHARE = 0.005  # of a core that solving for global trust may take


class _Audit(NamedTuple):
    result: Result
    exact: Floats
    error: float
    ended_at: float


class Aggregator:
    def __init__(
        self,
        directory: Directory,
        database: Database,
        parameters: Parameters,
        tolerance: float,
        make: MachineFactory,
        tasks: Tasks,
    ) -> None:
        self.machine = make(tag_of(directory.me), parameters)
        # Counts every audited result, also one that the API holds back.
        self.outcomes = Counter(dict.fromkeys(("passed", "unconverged", "unverified"), 0))
        self.result_changed: Signal[[]] = Signal()
        self._directory = directory
        self._tasks = tasks
        self._database = database
        self._tolerance = tolerance
        self._key = f"trust/{directory.identity.network}"
        result = self.machine.result
        self._latest = self._shown = self._saved = _Audit(result, result.trust, 0.0, monotonic())
        self._peers: dict[int, str] = {}  # by tag
        self._published_row = self.machine.row
        self._row_due = 0.0
        self._rows_changed = self._shares_stale = False
        self._wake = Wakeup()
        self.machine.exclusions.added.subscribe(self._on_exclusion)

    async def load(self) -> None:
        if saved := await self._database.run(state.get, self._key):
            members = np.array(saved["members"], np.uint64)
            result = Result(saved["aggregation"], members, np.array(saved["trust"]), saved["converged"])
            self.machine.restore(result)
            age = max(0.0, time.time() - saved.get("time", time.time()))
            audit = _Audit(result, np.array(saved["audited"]), saved["audit_error"], monotonic() - age)
            self._latest = self._shown = self._saved = audit

    def start(self, server: Server) -> None:
        server.answer(HALF, self._on_half)
        server.malformed.subscribe(self._on_malformed)
        self._directory.watch(MEMBERS, self._on_members)
        self._directory.watch(RATINGS, lambda: self.machine.note_ratings(monotonic()))
        self._directory.watch(ROW, self._on_rows)
        self._on_members()
        self._tasks.repeat(self._round)

    @property
    def solves(self) -> bool:
        """Whether this peer solves for global trust from the signed rows, instead of gossiping halves."""
        return self._directory.is_large

    @property
    def position(self) -> Position:
        return self.machine.position

    @property
    def result(self) -> Result:
        """The latest result, unless it failed and the one before it passed: then that one."""
        return self._shown.result

    @property
    def age(self) -> float:
        return monotonic() - self._shown.ended_at

    @property
    def audit_error(self) -> float:
        return self._shown.error

    @property
    def verified(self) -> bool:
        return self.audit_error <= self._tolerance

    @property
    def trusted(self) -> Result:
        """What the schemes use: push-sum's values, unless they failed the audit."""
        return self.result if self.verified else replace(self.result, trust=self._shown.exact)

    @property
    def converged(self) -> bool:
        return self.result.converged and np.array_equal(self.result.members, self.machine.members)

    @property
    def settled(self) -> bool:
        """Nothing is running, and this peer has no cause to start anything."""
        machine = self.machine
        if self.solves:
            return machine.latest_row == machine.row and not self._needs_solving
        return not machine.running and machine.due_at() is None

    @property
    def _needs_solving(self) -> bool:
        return self._rows_changed or self.machine.running or not self.machine.covers_members()

    def set_row(self, local_values: dict[int, float]) -> None:
        self.machine.set_row(local_values)
        self.machine.note_ratings(monotonic())
        self._wake.set()

    def set_pretrusted(self, tags: frozenset[int]) -> None:
        """The last result then fails its audit, so the exact solution serves until the next aggregation."""
        if tags != self.machine.parameters.pretrusted:
            self.machine.parameters = replace(self.machine.parameters, pretrusted=tags)
            self._on_rows()

    def hear(self, peer: str, position: tuple[int, int]) -> None:
        if self._is_partner(peer) and not self.solves:
            self.machine.hear(tag_of(peer), Position(*position), monotonic())
            self._follow()

    async def save(self) -> None:
        audit = self._saved = self._shown
        result = audit.result
        saved = {
            "aggregation": result.aggregation,
            "members": result.members.tolist(),
            "trust": result.trust.tolist(),
            "converged": result.converged,
            "audited": audit.exact.tolist(),
            "audit_error": audit.error,
            "time": time.time() - self.age,
        }
        await self._database.run(state.put, self._key, saved)

    async def _round(self) -> None:
        await (self._solving_round() if self.solves else self._gossip_round())

    async def _solving_round(self) -> None:
        machine, directory, began = self.machine, self._directory, monotonic()
        if machine.latest_row != machine.row and began >= self._row_due:
            machine.row, self._row_due = machine.latest_row, began + directory.every(directory.timers.publish)
            self._follow()
        cpu = time.thread_time()  # by the clock, a solve on a busy machine would put off the next for minutes
        if self._needs_solving:
            self._solve()
            self.outcomes["passed"] += 1
        await asyncio.sleep((time.thread_time() - cpu) / _SOLVING_SHARE)
        await self._wake.wait(
            None if machine.latest_row == machine.row else max(0.001, self._row_due - monotonic())
        )

    def _solve(self) -> None:
        machine = self.machine
        machine.rest_on(exact_trust(self._directory.records, machine.members, machine.parameters))
        self._latest = self._shown = _Audit(machine.result, machine.result.trust, 0.0, monotonic())
        self._rows_changed = False
        self.result_changed.emit()

    async def _gossip_round(self) -> None:
        machine, directory = self.machine, self._directory
        if not (
            machine.position.aggregation or machine.covers_members() or any(directory.records.section(ROW))
        ):
            self._solve()  # a network in which no one has rated yet has nothing to aggregate
        machine.tick(monotonic())
        self._follow()
        # The rows of the next aggregation say nothing of the last result. But the last one can itself be
        # taken up again, by peers that had not ended it, and their rows can then still change.
        runs_the_next = machine.running and machine.position.aggregation == machine.result.aggregation + 1
        if self._rows_changed and not runs_the_next:
            self._audit()
        if self.result is not self._saved.result:
            await self.save()
        if machine.running:
            self._step()
            # Where answers lag, further halves would only add to the load.
            slower = max(1.0, machine.unanswered / 2)
            await asyncio.sleep(jittered(slower * directory.every(directory.timers.step)))
        else:
            due = machine.due_at()
            await self._wake.wait(None if due is None else max(0.001, due - monotonic()))

    def _step(self) -> None:
        machine, directory = self.machine, self._directory
        if self._shares_stale:
            self._shares_stale = False
            machine.set_signed_rows(signed_rows(directory.records, machine.members, machine.parameters))
        halves = machine.resends()
        partner = machine.choose([tag_of(member.id) for member in directory.neighbours()], monotonic())
        if partner is not None and self._is_dialable(partner):
            halves.append((partner, machine.step(partner)))
        for tag, half in halves:
            if tag in self._peers:
                self._tasks.spawn(self._send(self._peers[tag], half))

    async def _send(self, peer: str, half: Half) -> None:
        machine, tag = self.machine, tag_of(peer)
        try:
            reply = await self._directory.call(peer, HALF, HalfMessage(half))
            machine.answered(tag, half, reply.answer, monotonic())
        except (ImpossibleHalf, Malformed):
            machine.inspector.exclude(tag, "impossible", monotonic())
            machine.failed(tag, half, may_have_arrived=False)
        except PeerdError as error:
            machine.failed(tag, half, may_have_arrived=isinstance(error, Unanswered))
        self._follow()
        if machine.probes(tag):
            self._tasks.spawn(self._send(peer, machine.step(tag)))

    async def _on_half(self, caller: Caller, message: HalfMessage) -> HalfReply:
        if self.solves:
            return HalfReply(Answer("early", self.position))
        try:
            if not self._is_partner(caller.peer):
                message.half.mass.check_half()
                raise Refused(
                    "halves are taken only from members that have sent no impossible one, and forged none"
                )
            answer = self.machine.receive(tag_of(caller.peer), message.half, monotonic())
        except ImpossibleHalf:
            self._on_malformed(caller, HALF)
            raise
        self._follow()
        return HalfReply(answer)

    def _on_malformed(self, caller: Caller, call: Call[Any, Any]) -> None:
        if call is HALF and caller.peer in self._directory.membership.members:
            self.machine.inspector.exclude(tag_of(caller.peer), "impossible", monotonic())

    def _is_dialable(self, tag: int) -> bool:
        """A suspected caller may be behind a router, where a half to it would only time out."""
        member = self._directory.membership.members.get(self._peers.get(tag, ""))
        return member is not None and member.dialable

    def _is_partner(self, peer: str) -> bool:
        member = self._directory.membership.members.get(peer)
        return member is not None and member.alive and monotonic() >= member.shunned_until

    def _on_exclusion(self, tag: int, exclusion: Exclusion) -> None:
        if (peer := self._peers.get(tag)) is None:
            return
        seconds = round(exclusion.until - monotonic())
        details = {"peer": short(peer), "cause": EXPLANATIONS[exclusion.cause], "seconds": seconds}
        if exclusion.dropped:
            log.warning("dropped a neighbour", **details)
            self._directory.membership.shun(peer, exclusion.until)
        else:
            log.info("avoiding a peer's halves", **details)

    def _on_members(self) -> None:
        directory, machine = self._directory, self.machine
        self._peers = {tag_of(peer): peer for peer in directory.membership.members}
        self._shares_stale = True
        machine.set_members({tag_of(peer) for peer in directory.membership.live}, monotonic())
        timeout = max(30.0, _STEPS_TO_TIME_OUT * directory.every(directory.timers.step))
        machine.set_timers(rest=directory.every(directory.timers.rest), timeout=timeout)
        self._wake.set()

    def _on_rows(self) -> None:
        self._rows_changed = self._shares_stale = True
        self._wake.set()

    def _follow(self) -> None:
        """Act on whatever the machine's last input changed."""
        machine = self.machine
        if machine.result is not self._latest.result:
            self._audit()
            self._wake.set()
        if machine.row is not self._published_row:
            self._published_row = machine.row
            self._directory.publish(ROW, pack_row(machine.row))
            self._on_rows()
        if machine.running:
            self._wake.set()

    def _audit(self) -> None:
        machine, last = self.machine, self._latest
        result = machine.result
        is_new = result is not last.result
        exact = exact_trust(self._directory.records, result.members, machine.parameters)
        error = float(np.abs(exact - result.trust).sum())
        audit = self._latest = _Audit(result, exact, error, monotonic() if is_new else last.ended_at)
        self._rows_changed = False
        machine.judge(verified=error <= self._tolerance)
        self.outcomes[self._outcome(audit)] += is_new
        # One crash or new forger can spoil an aggregation, so a single failed result is not shown.
        follows_a_good_one = (
            is_new
            and self._shown is last
            # guard: only one failure is held back
            and self._outcome(last) == "passed"
        )
        held_back = follows_a_good_one and np.array_equal(result.members, last.result.members)
        if self._outcome(audit) == "passed" or not held_back:
            self._shown = audit
            self.result_changed.emit()
        log.debug(
            "audited", aggregation=result.aggregation, cycles=self.position.cycle, error=round(error, 5)
        )

    def _outcome(self, audit: _Audit) -> str:
        if audit.error > self._tolerance:
            return "unverified"
        return "passed" if audit.result.converged else "unconverged"
