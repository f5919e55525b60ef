"""Puts the ledger on an event loop: one change at a time, saved before anyone hears of it."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from controller.slots.ledger import Ledger
from controller.slots.state import ControllerState
from controller.slots.tally import log
from controller.storage.store import Store
from shared.errors import ApiError, StorageError
from shared.limits import MAX_WAITING
from shared.messages import Feedback

T = TypeVar("T")
Json = dict[str, Any]

# Beyond this, a decision takes long enough to be worth the hop to another thread.
_LARGE_ARMS = 300_000


class Service:
    def __init__(self, store: Store | None = None) -> None:
        self.store = store
        self.ledger = Ledger(store.state if store else ControllerState())
        self.storage_fault: str | None = None
        self._turn = asyncio.Lock()
        self._sleepers: list[asyncio.Future[None]] = []
        self._waiting = Counter[str]()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._tasks: set[asyncio.Task[Any]] = set()
        self._stopping = self._slow = False
        self._note_speed()

    def _note_speed(self) -> None:
        state = self.ledger.state
        if state.configured:
            ues, beams, rates = state.layout.problem.arms
            self._slow = ues * beams * rates > _LARGE_ARMS or ":" in state.layout.network.policy
        self._slow = self._slow or bool(self.store and self.store.durable)

    def save(self) -> None:
        if self.store and self.ledger.unsaved:
            self.store.save(self.ledger.unsaved)
        self.ledger.unsaved = []

    def _save_or_refuse(self) -> None:
        try:
            self.save()
        except StorageError as error:
            if self.storage_fault is None:
                log.error("%s", error)
            self.storage_fault = str(error)
            raise ApiError(503, "storage_failed", f"{error}; send the request again") from error
        if self.storage_fault is not None:
            self.storage_fault = None
            self.ledger.restart_clocks()
            log.info("storage works again")

    def _saved(self, step: Callable[[], T]) -> T:
        # Events left over from a failed save go first; until they do, nothing is said or done.
        if self.ledger.unsaved:
            self._save_or_refuse()
        try:
            return step()
        finally:
            if self.ledger.unsaved:
                self._save_or_refuse()

    async def run(self, step: Callable[[], T], slow: bool = False) -> T:
        """Run a step that reads or changes the ledger."""
        if slow or self._slow or self._turn.locked():
            # Shielded: a caller that goes away must not release the lock under a running thread.
            return await asyncio.shield(self._spawn(self._run_in_turn(step, slow or self._slow)))
        before = self._progress()
        try:
            return self._saved(step)
        finally:
            self._after(before)

    async def _run_in_turn(self, step: Callable[[], T], threaded: bool) -> T:
        async with self._turn:
            before = self._progress()
            try:
                return await asyncio.to_thread(self._saved, step) if threaded else self._saved(step)
            finally:
                self._note_speed()
                self._after(before)

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _progress(self) -> tuple[object, ...]:
        """Whatever a waiting request could be waiting for."""
        state = self.ledger.state
        return state.slot, len(state.waiting), state.configured and state.layout

    def _after(self, before: tuple[object, ...]) -> None:
        if self._sleepers and self._progress() != before:
            self._wake()
        state = self.ledger.state
        newest = state.waiting.get(state.slot)
        if state.waiting and (
            self._timer is None or (newest and newest.deadline < self._timer_due)
        ):
            if self._timer:
                self._timer.cancel()
            self._timer_due = self.ledger.next_deadline() or 0.0
            delay_s = 1 if self.storage_fault else max(0.001, self._timer_due - self.ledger.clock())
            self._timer = asyncio.get_running_loop().call_later(
                delay_s, lambda: self._spawn(self._expire())
            )

    async def _expire(self) -> None:
        self._timer = None
        with suppress(ApiError):  # A storage fault, which requests report.
            await self.run(self.ledger.expire)

    def _wake(self) -> None:
        sleepers, self._sleepers = self._sleepers, []
        for sleeper in sleepers:
            if not sleeper.done():
                sleeper.set_result(None)

    def _check_room(self, kind: str) -> None:
        if self._waiting[kind] >= MAX_WAITING:
            raise ApiError(
                429, "too_many_waiting", f"{MAX_WAITING} requests are waiting already; retry later"
            )

    async def wait_for(self, attempt: Callable[[], T | None], kind: str) -> T:
        """Try again whenever the slots have moved on, until the attempt gives an answer."""

        def attempt_and_look() -> tuple[T | None, tuple[object, ...]]:
            return attempt(), self._progress()

        while True:
            answer, seen = await self.run(attempt_and_look)
            if answer is not None:
                return answer
            if self._stopping:
                raise ApiError(503, "stopping", "the controller is stopping; retry shortly")
            if seen != self._progress():
                continue
            if kind == "assign":
                self._check_room(kind)
            self._sleepers.append(sleeper := asyncio.get_running_loop().create_future())
            self._waiting[kind] += 1
            try:
                await sleeper
            finally:
                self._waiting[kind] -= 1

    async def assign(self, slot: int | None, station: str | None) -> Json:
        ledger, arrived = self.ledger, False

        def attempt() -> Json | None:
            nonlocal slot, arrived
            if not arrived:
                ledger.hear_from(station)
                arrived = True
            slot = slot or ledger.place_of(station)
            record = ledger.assign(slot)
            return record.answer(station) if record else None

        return await self.wait_for(attempt, "assign")

    async def feedback(self, feedback: Feedback) -> Json:
        ledger, receipt = self.ledger, None
        if feedback.next:
            self._check_room("next")  # Now, so that a refused request has changed nothing.

        def attempt() -> Json | None:
            nonlocal receipt
            if receipt is None:
                receipt = ledger.report(feedback)
                if not feedback.next:
                    return receipt
                if feedback.station is None:
                    ledger.hear_from(None)
            record = ledger.assign(feedback.slot + 1)
            return {**receipt, "next": record.answer(feedback.station)} if record else None

        return await self.wait_for(attempt, "next")

    def release_waiters(self) -> None:
        self._stopping = True
        self._wake()

    def close(self) -> None:
        if self.store:
            self.store.close(all_saved=not self.ledger.unsaved)
