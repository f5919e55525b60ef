"""Puts the ledger on an event loop: one change at a time, saved before anyone hears of it."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TypeVar

from controller.ledger.driver import PolicyWork
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.policies.compiling import compiling
from controller.storage.store import Store
from controller.web.clock import FairClock
from controller.web.start import Start
from controller.web.worker import Worker
from shared.errors import ApiError, StorageError
from shared.sparing_log import log

T = TypeVar("T")

# A timer this late means that the process was held up, and has not read what came meanwhile.
_HELD_UP_S = 0.1
_LAST_STEP_S = 0.5
# Beyond this many active arms, a decision takes long enough to be worth the hop to a thread.
_LARGE_ARMS = 300_000


def stopping() -> ApiError:
    return ApiError(503, "stopping", "the controller is stopping; retry shortly")


class Service:
    def __init__(self, store: Store | None = None) -> None:
        self.store, self._clock = store, FairClock()
        self.ledger = Ledger(store.state if store else ControllerState(), self._clock.now)
        self.storage_fault: str | None = None
        self.is_stopping, self.startup = False, Start()
        self.left_a_step_running = False
        # Held while the ledger changes, but not while only its policy works.
        self._books = threading.Lock()
        self._worker = Worker(self._after_step)
        self.woken = asyncio.Event()  # whenever the slots have moved on, or time has
        self.on_progress: Callable[[], None] = lambda: None
        self._reviews = 0  # of the time-outs
        self._seen = self.progress()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._expiring: asyncio.Task[None] | None = None
        if store:
            self._resume(store)

    def _resume(self, store: Store) -> None:
        driver = self.ledger.driver
        is_stale = store.state.configured and not driver.resume(*store.history.replay())
        store.begin(driver.checkpoint, is_stale)
        self.ledger.restart_clocks()

    @property
    def _heavy(self) -> bool:
        state = self.ledger.state
        if not state.configured:
            return False
        ues, beams, rates = state.layout.problem.arms
        is_large = (ues - len(state.roster.inactive)) * beams * rates > _LARGE_ARMS
        return is_large or state.layout.has_plugin or bool(compiling())

    @property
    def _threaded(self) -> bool:
        return self._worker.busy or self._heavy or bool(self.store and self.store.durable)

    async def start(
        self, open_store: Callable[[], Store] | None, set_up: Callable[[], None]
    ) -> None:
        """Does both on the worker. Meanwhile requests wait, but for those that ask how it goes."""

        def load() -> None:
            if open_store:
                store = open_store()
                with self._books:
                    self.store = store
                    self.ledger.adopt(store.state)
            self.startup.is_reading = False
            if open_store:
                self._saved(lambda: self._resume(store), self._books_open, may_wait=False)
            self._saved(set_up, self._books_open, may_wait=False)

        self.startup.begin(reading=bool(open_store))
        try:
            await self._worker.submit(load)
        except BaseException:
            self.startup.end(went_well=False)
            raise
        self.startup.end(went_well=True)
        self._after_step()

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

    @contextmanager
    def _books_open(self) -> Iterator[None]:
        if self.ledger.unsaved:  # A reader must see nothing that is not stored.
            self._save_or_refuse()
        with self._clock.stopped():
            self._books.release()
            try:
                yield
            finally:
                self._books.acquire()

    def _saved(self, step: Callable[[], T], policy_work: PolicyWork, may_wait: bool) -> T:
        with self._books:
            self.ledger.driver.policy_work = policy_work
            # Events left over from a failed save go first; until they do, nothing is said or done.
            if self.storage_fault:
                self._save_or_refuse()
            untold = False
            try:
                answer = step()
                untold = may_wait and answer is None
                return answer
            finally:
                self.ledger.driver.policy_work = nullcontext
                if self.ledger.unsaved and not untold:
                    self._save_or_refuse()

    async def run(self, step: Callable[[], T], slow: bool = False, may_wait: bool = False) -> T:
        """Runs a step that may change the ledger.

        With `may_wait`, a result of None means that nobody is answered yet. What the step did is
        then saved with the next that answers anyone, so that a slot takes one commit.
        """
        if self.startup.outcome and not await asyncio.shield(self.startup.outcome):
            raise stopping()
        if slow or self._threaded:
            work: PolicyWork = self._books_open if slow or self._heavy else nullcontext
            return await self._worker.submit(lambda: self._saved(step, work, may_wait))
        return self.run_now(step, may_wait)

    @property
    def can_run_now(self) -> bool:
        return not (self.startup.outcome or self._threaded)

    def run_now(self, step: Callable[[], T], may_wait: bool) -> T:
        """Does the same for a step that is not slow, if it `can_run_now`."""
        try:
            return self._saved(step, nullcontext, may_wait)
        finally:
            self._after_step()

    async def look(self, step: Callable[[], T], during_start: bool = False) -> T:
        """Runs a step that only reads, and not the policy. It never waits for a decision."""
        if self.storage_fault or not self._threaded or (self.startup.outcome and not during_start):
            return await self.run(step)

        def read() -> T:
            with self._books:
                if self.ledger.unsaved:
                    self._save_or_refuse()
                return step()

        return await asyncio.to_thread(read)

    def progress(self) -> tuple[object, ...]:
        """Returns whatever a waiting request could be waiting for."""
        state = self.ledger.state
        return state.slot, len(state.waiting), state.configured and state.layout, self._reviews

    def _after_step(self) -> None:
        if (progress := self.progress()) != self._seen:
            self._seen = progress
            self.wake()
        if self.startup.outcome:
            return
        due = self.ledger.next_due
        if self._expiring is None and (self._timer is None or due < self._timer_due):
            if self._timer:
                self._timer.cancel()
            now = self._clock.now()
            delay_s = 1 if self.storage_fault else max(0.001, due - now)
            self._timer_due = due
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._ring, now + delay_s)

    def _ring(self, expected_at: float) -> None:
        if (late_s := self._clock.now() - expected_at) > _HELD_UP_S:
            self._clock.leave_out(late_s + _HELD_UP_S)
        self._timer = None
        if not self.is_stopping:
            self._expiring = asyncio.create_task(self._expire())

    async def _expire(self) -> None:
        try:
            with suppress(ApiError):  # A storage fault, which requests report.
                await self.run(self.ledger.expire)
        finally:
            self._expiring = None
        self._reviews += 1
        self._after_step()

    def wake(self) -> None:
        self.on_progress()
        self.woken.set()
        self.woken.clear()

    def release_waiters(self) -> None:
        self.is_stopping = True
        self._worker.stop(stopping())
        self.wake()

    def close(self) -> None:
        self.left_a_step_running = not self._worker.has_ended(_LAST_STEP_S)
        if self.left_a_step_running:
            self._books.acquire()  # For good: nobody heard of that step, so it leaves no trace.
        if self.store:
            if not (self.left_a_step_running or self.storage_fault):
                with suppress(StorageError):
                    self.save()
            is_busy = self.ledger.unsaved or self.left_a_step_running or compiling()
            self.store.close(snapshot=not is_busy)
