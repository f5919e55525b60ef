"""Ends a process that drives a transmitter, whatever its adapter is doing."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, Self

from bs_emulator.radios import Radio, RadioEvent, close_radio, observed
from shared.errors import RadioError
from shared.messages import Assignment
from shared.signals import stop_signals
from shared.sparing_log import log

_UNWIND_S = 0.5  # for the main thread to reach close() by itself, and later the exit
_LINGER_S = 2.0


def exit_now(code: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


def exit_despite_threads(code: int, known: Collection[threading.Thread]) -> bool:
    """Python would wait for ever for a thread that is no daemon. True if a new one is left."""
    left = any(not (thread.daemon or thread in known) for thread in threading.enumerate())
    if left:
        timer = threading.Timer(_LINGER_S, exit_now, [code])
        timer.daemon = True
        timer.start()
    return left


class StopGuard:
    """Stands for a radio, and closes it once: at the end of the `with`, or on a signal.

    A signal interrupts the main thread, which then closes the radio, as drivers prefer. If it is
    stuck, another thread does. If all are, the watchdog kills the process.
    """

    def __init__(self, timeout_s: float) -> None:
        self.exit_code = 0
        self._timeout_s, self._signals = timeout_s, stop_signals()
        self._radio: Radio | None = None
        self._mask: set[int] | None = None  # during a fork
        self._threads = threading.enumerate()
        self._interrupted = self._told = False
        self._closing, self._closed = threading.Lock(), threading.Event()

    def __enter__(self) -> Self:
        script, last_resort_s = Path(__file__).with_name("watchdog.py"), self._timeout_s + 1
        arguments = map(str, [script, os.getpid(), last_resort_s, *map(int, self._signals)])
        pipe = subprocess.PIPE
        self._watchdog = subprocess.Popen(
            [sys.executable, "-IS", *arguments], 0, stdin=pipe, stdout=pipe, start_new_session=True
        )
        assert self._watchdog.stdin is not None
        self._wakeup = self._watchdog.stdin.fileno()
        os.set_blocking(self._wakeup, False)
        self._previous = {number: signal.getsignal(number) for number in self._signals}
        self._listen()
        # Else a signal to a process that the adapter forked would stop this one.
        os.register_at_fork(
            before=self._hold_signals,
            after_in_parent=self._release_signals,
            after_in_child=self._leave_parent,
        )
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._interrupted = True  # From here on a signal only starts the deadline.
        if kind not in (None, KeyboardInterrupt):
            self.exit_code = 1
        try:
            self._close()
            self._closed.wait()
        finally:
            if not exit_despite_threads(self.exit_code, self._threads) and not self._told:
                self._stop_listening()
                with self._watchdog:
                    self._watchdog.kill()
                    self._watcher.join()

    def adopt(self, radio: Radio) -> None:
        self._radio = radio
        self._listen()  # Its driver may have taken the signals over.

    def _running_radio(self) -> Radio:
        if self._told:  # The adapter has swallowed the interruption.
            raise KeyboardInterrupt
        assert self._radio is not None
        return self._radio

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> Iterable[RadioEvent]:
        return self._running_radio().transmit(slot, assignments)

    def observe(self, slot: int) -> Any:
        return observed(self._running_radio(), slot)

    def _listen(self) -> None:
        signal.set_wakeup_fd(self._wakeup, warn_on_full_buffer=False)
        for number in self._signals:
            signal.signal(number, self._interrupt)

    def _stop_listening(self) -> None:
        if self._previous:
            signal.set_wakeup_fd(-1)
        while self._previous:
            signal.signal(*self._previous.popitem())

    def _hold_signals(self) -> None:
        if self._previous:
            self._mask = signal.pthread_sigmask(signal.SIG_BLOCK, self._previous)

    def _release_signals(self) -> None:
        if self._mask is not None:
            mask, self._mask = self._mask, None
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _leave_parent(self) -> None:
        self._previous = dict.fromkeys(self._previous, signal.SIG_DFL)
        self._stop_listening()
        self._release_signals()

    def _interrupt(self, *_: object) -> None:
        self._told = True
        if not self._interrupted:
            self._interrupted = True
            raise KeyboardInterrupt

    def _close(self) -> None:
        if not self._closing.acquire(blocking=False):
            return
        try:
            if self._radio is not None:
                close_radio(self._radio)
        except RadioError:
            self.exit_code = 1
            raise
        finally:
            self._closed.set()

    def _close_aside(self) -> None:
        try:
            self._close()
        except RadioError as error:
            log.error("%s", error)

    def _watch(self) -> None:
        assert self._watchdog.stdout is not None
        if not os.read(self._watchdog.stdout.fileno(), 1):
            return
        self._told, unwind_s = True, min(_UNWIND_S, self._timeout_s / 2)
        if not self._closed.wait(unwind_s):
            threading.Thread(target=self._close_aside, daemon=True).start()
        if not self._closed.wait(self._timeout_s - unwind_s):
            log.error("close() did not return in %g s; is the radio still on?", self._timeout_s)
            exit_now(1)
        time.sleep(_UNWIND_S)
        exit_now(self.exit_code)
