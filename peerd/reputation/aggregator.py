"""Drives the push-sum machine over HTTP, and audits what it produces.

On joining an aggregation each peer signs the row that it runs on. The result is then checked against
the exact solution for those rows, because push-sum believes any number that it is sent.
"""

import asyncio
import random
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np

from peerd.base.errors import InvalidInput, PeerdError, Refused
from peerd.base.ids import short, tag_of
from peerd.base.logs import log
from peerd.base.signals import Signal
from peerd.base.tasks import Tasks, Wakeup, jittered
from peerd.network.directory import MEMBERS, Directory
from peerd.reputation.published import exact_trust
from peerd.store import state
from peerd.store.database import Database
from peerd.trust.arrays import Floats
from peerd.trust.mass import ImpossibleHalf
from peerd.trust.pushsum import Half, Parameters, Position, PushSum, Result
from peerd.wire.client import Unanswered
from peerd.wire.halves import HALF, HalfMessage, HalfReply
from peerd.wire.listener import Caller
from peerd.wire.packed import pack_row
from peerd.wire.records import ROW
from peerd.wire.server import Server

MachineFactory = Callable[[int, Parameters], PushSum]
_STEPS_TO_TIME_OUT = 1500  # sixty cycles; a clique takes about twenty-five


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
        self.audited: Floats = self.machine.result.trust
        self.audit_error = 0.0
        self.result_changed: Signal[[]] = Signal()
        self._directory = directory
        self._tasks = tasks
        self._database = database
        self._tolerance = tolerance
        self._key = f"trust/{directory.identity.network}"
        self._audited_result = self._saved_result = self.machine.result
        self._published_row = self.machine.row
        self._rows_changed = False
        self._wake = Wakeup()

    async def load(self) -> None:
        if saved := await self._database.run(state.get, self._key):
            members = np.array(saved["members"], np.uint64)
            result = Result(saved["aggregation"], members, np.array(saved["trust"]), saved["converged"])
            self.machine.restore(result)
            self._audited_result = self._saved_result = result
            self.audited = np.array(saved["audited"])
            self.audit_error = saved["audit_error"]

    def start(self, server: Server) -> None:
        server.answer(HALF, self._on_half)
        self._directory.watch(MEMBERS, self._on_members)
        self._directory.watch(ROW, self._on_rows)
        self._on_members()
        self._tasks.repeat(self._round)

    @property
    def position(self) -> Position:
        return self.machine.position

    @property
    def result(self) -> Result:
        """The last result that has been audited."""
        return self._audited_result

    @property
    def verified(self) -> bool:
        return self.audit_error <= self._tolerance

    @property
    def trusted(self) -> Result:
        """What the schemes use: push-sum's values, unless they failed the audit."""
        return self.result if self.verified else replace(self.result, trust=self.audited)

    @property
    def converged(self) -> bool:
        return self.result.converged and self.result is self.machine.result and self.machine.covers_members()

    @property
    def settled(self) -> bool:
        """Nothing is running, and this peer has no cause to start anything."""
        return not self.machine.running and self.machine.due_at() is None

    def set_row(self, local_values: dict[int, float]) -> None:
        self.machine.set_row(local_values)
        self._wake.set()

    def hear(self, peer: str, position: tuple[int, int]) -> None:
        if self._is_partner(peer):
            self.machine.hear(tag_of(peer), Position(*position), monotonic())
            self._follow()

    async def save(self) -> None:
        result = self._saved_result = self.result
        saved = {
            "aggregation": result.aggregation,
            "members": result.members.tolist(),
            "trust": result.trust.tolist(),
            "converged": result.converged,
            "audited": self.audited.tolist(),
            "audit_error": self.audit_error,
        }
        await self._database.run(state.put, self._key, saved)

    async def _round(self) -> None:
        machine, directory = self.machine, self._directory
        machine.tick(monotonic())
        self._follow()
        # While an aggregation runs, the rows that we hold are its own and say nothing of the last result.
        if self._rows_changed and (
            not machine.running or machine.position.aggregation > self.result.aggregation + 1
        ):
            self._audit()
        if self.result is not self._saved_result:
            await self.save()
        if machine.running:
            self._step()
            await asyncio.sleep(jittered(directory.every(directory.timers.step)))
        else:
            due = machine.due_at()
            await self._wake.wait(None if due is None else max(0.001, due - monotonic()))

    def _step(self) -> None:
        machine = self.machine
        for tag, half in machine.resends():
            peer = next((each for each in self._directory.membership.members if tag_of(each) == tag), None)
            if peer:
                self._tasks.spawn(self._send(peer, half))
        partners = [
            member.id for member in self._directory.neighbours() if not machine.awaits(tag_of(member.id))
        ]
        if partners:
            partner = random.choice(partners)
            self._tasks.spawn(self._send(partner, machine.step(tag_of(partner))))

    async def _send(self, peer: str, half: Half) -> None:
        try:
            reply = await self._directory.call(peer, HALF, HalfMessage(half))
            self.machine.answered(tag_of(peer), half, reply.answer, monotonic())
        except ImpossibleHalf as error:
            self._shun(peer, error)
            self.machine.failed(tag_of(peer), half, may_have_arrived=False)
        except PeerdError as error:
            self.machine.failed(tag_of(peer), half, may_have_arrived=isinstance(error, Unanswered))
        self._follow()

    async def _on_half(self, caller: Caller, message: HalfMessage) -> HalfReply:
        try:
            if not self._is_partner(caller.peer):
                message.half.mass.check_half()
                raise Refused("halves are taken only from members that have sent no impossible one")
            answer = self.machine.receive(tag_of(caller.peer), message.half, monotonic())
        except ImpossibleHalf as error:
            self._shun(caller.peer, error)
            raise
        self._follow()
        return HalfReply(answer)

    def _is_partner(self, peer: str) -> bool:
        member = self._directory.membership.members.get(peer)
        return member is not None and member.alive and monotonic() >= member.shunned_until

    def _shun(self, peer: str, error: InvalidInput) -> None:
        if self._is_partner(peer):
            log.warning("dropped a neighbour", peer=short(peer), cause=str(error))
            self._directory.membership.shun(peer, monotonic())

    def _on_members(self) -> None:
        directory, machine = self._directory, self.machine
        machine.set_members({tag_of(peer) for peer in directory.membership.live}, monotonic())
        timeout = max(30.0, _STEPS_TO_TIME_OUT * directory.every(directory.timers.step))
        machine.set_timers(rest=directory.every(directory.timers.rest), timeout=timeout)
        self._wake.set()

    def _on_rows(self) -> None:
        self._rows_changed = True
        self._wake.set()

    def _follow(self) -> None:
        """Act on whatever the machine's last input changed."""
        machine = self.machine
        if machine.result is not self._audited_result:
            self._audit()
            self._wake.set()
        if machine.row is not self._published_row:
            self._published_row, self._rows_changed = machine.row, True
            self._directory.publish(ROW, pack_row(machine.row))
        if machine.running:
            self._wake.set()

    def _audit(self) -> None:
        result = self.machine.result
        self.audited = exact_trust(self._directory.records, result.members, self.machine.parameters)
        self.audit_error = float(np.abs(self.audited - result.trust).sum())
        self._audited_result, self._rows_changed = result, False
        self.machine.judge(verified=self.verified)
        log.debug(
            "audited",
            aggregation=result.aggregation,
            cycles=self.position.cycle,
            error=round(self.audit_error, 5),
        )
        self.result_changed.emit()
