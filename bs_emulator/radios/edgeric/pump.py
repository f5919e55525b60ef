"""The sockets, and a thread that answers the stack's frames whatever the station is doing."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import zmq

from bs_emulator.radios.edgeric.cell import Cell
from bs_emulator.radios.edgeric.wire import Frame, read_frame, write_command
from shared.errors import InputError, RadioError
from shared.sparing_log import SparingLog

_WAKE_EVERY_MS = 50


def _refuse_if_bound(option: str, address: str) -> None:
    """ZeroMQ would take the file from under its owner, and the stack would obey either."""
    if address.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
            probe.settimeout(1)
            probe.connect(address.removeprefix("ipc://"))
            cure = "stop the other station or muApp"
            raise RadioError(f"another program already sends {option} at {address}; {cure}")


class Pump:
    """Hold `lock` to touch the cell."""

    def __init__(self, cell: Cell, metrics: str, control_mcs: str, control_weights: str) -> None:
        self._cell, self._faults, self._context = cell, SparingLog(), zmq.Context()
        self.lock, self._done = threading.Lock(), threading.Event()
        self._awaited: Callable[[float], bool] | None = None
        self._closing = False
        self._failure: Exception | None = None
        if len({metrics, control_mcs, control_weights}) < 3:
            raise InputError("metrics, control_mcs and control_weights need an address each")
        self._sockets: list[zmq.Socket[bytes]] = []
        try:
            self._open("metrics", metrics, zmq.SUB)
            self._open("control_mcs", control_mcs, zmq.PUB)
            self._open("control_weights", control_weights, zmq.PUB)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._thread = threading.Thread(target=self._run, name="edgeric", daemon=True)
        self._thread.start()

    def _open(self, option: str, address: str, kind: int) -> None:
        self._sockets.append(opened := self._context.socket(kind))
        # Else a stack on a host that lost its power would be waited for for ever.
        opened.tcp_keepalive, opened.tcp_keepalive_idle, opened.tcp_keepalive_intvl = 1, 2, 1
        try:
            if kind == zmq.SUB:
                opened.rcvtimeo = _WAKE_EVERY_MS
                opened.subscribe(b"")
                opened.connect(address)
            else:
                _refuse_if_bound(option, address)
                opened.conflate = 1
                opened.bind(address)
        except zmq.ZMQError as error:
            forms = "an address is ipc://PATH or tcp://HOST:PORT"
            raise RadioError(f"cannot use {option}={address}: {error}; {forms}") from error

    def _receive(self) -> list[Frame]:
        metrics, messages = self._sockets[0], []
        with suppress(zmq.Again):
            messages.append(metrics.recv())
            while int(metrics.events) & zmq.POLLIN:
                messages.append(metrics.recv())
        frames = [frame for frame in map(read_frame, messages) if frame]
        if len(frames) < len(messages):
            self._faults.warning("junk", "dropped a message that is not EdgeRIC's metrics")
        return frames

    def _step(self) -> None:
        frames = self._receive()
        with self.lock:
            now = time.monotonic()
            if frames:
                if command := self._cell.answer(frames[-1], now):
                    for out, data in zip(self._sockets[1:], write_command(command), strict=True):
                        out.send(data)
                self._cell.take(frames, now)
            if self._awaited and self._awaited(now):
                self._awaited = None
                self._done.set()

    def _run(self) -> None:
        try:
            while not self._closing:
                self._step()
        except Exception as error:
            self._failure = error
        finally:
            self._closing = True
            self._context.destroy(linger=0)
            self._done.set()

    def wait(self, until: Callable[[float], bool]) -> None:
        """`until` gets the time, under the lock, after each frame and when none comes."""
        with self.lock:
            self._done.clear()
            self._awaited = until
        if not self._closing:
            self._done.wait()

    def raise_any_failure(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self._closing = True
        self._thread.join(1)
