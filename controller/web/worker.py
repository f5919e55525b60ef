"""A thread for slow steps, which a stop does not have to wait for."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs steps in order. `after_each` runs on the event loop, even if the caller has gone."""

    def __init__(self, after_each: Callable[[], None]) -> None:
        self._after_each = after_each
        self._steps: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
        self._answers: deque[asyncio.Future[Any]] = deque()
        self._thread: threading.Thread | None = None
        self._refusal: Exception | None = None

    @property
    def busy(self) -> bool:
        return bool(self._answers)

    def submit(self, step: Callable[[], T]) -> asyncio.Future[T]:
        if self._refusal:
            raise self._refusal
        loop = asyncio.get_running_loop()
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, args=[loop], daemon=True)
            self._thread.start()
        self._answers.append(answer := loop.create_future())
        self._steps.put(step)
        return answer

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        while (step := self._steps.get()) and not self._refusal:
            result = failure = None
            try:
                result = step()
            except Exception as error:
                failure = error
            except BaseException as error:  # A plug-in's exit must not take this thread with it.
                failure = RuntimeError(f"a step raised {error!r}")
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(self._answer, result, failure)

    def _answer(self, result: object, failure: Exception | None) -> None:
        answer = self._answers.popleft()
        if not answer.done():
            answer.set_exception(failure) if failure else answer.set_result(result)
        self._after_each()

    def stop(self, refusal: Exception) -> None:
        """Whoever waits gets the refusal at once. A step that has begun runs on."""
        self._refusal = refusal
        self._steps.put(None)
        for answer in self._answers:
            if not answer.done():
                answer.set_exception(refusal)

    def has_ended(self, within_s: float) -> bool:
        self._steps.put(None)
        if self._thread:
            self._thread.join(within_s)
        return not (self._thread and self._thread.is_alive())
