"""A radio that is another program, reached by JSON lines over a pipe or a TCP socket."""

import json
import os
import select
import shlex
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import ValidationError

from bs_emulator.radios import RadioEvent, Report
from bs_emulator.radios.options import number
from shared.errors import InputError, RadioError, explain
from shared.limits import MAX_BODY_BYTES
from shared.messages import Assignment, Measurement
from shared.sparing_log import SparingLog
from shared.spellings import absent_if_empty, empty_if_null, one_or_many, whole
from shared.ues import UeChange

# A slow peer that is a line behind is always busy, so its extra line shows only in a pause.
_PAUSE_EVERY_SLOTS, _LEAST_SLOTS_BETWEEN_PAUSES = 128, 16
_LONGEST_PAUSE_S = 0.5
_NOTICES: dict[str, type[UeChange | Measurement]] = {"ues": UeChange, "measurements": Measurement}


class _Line(NamedTuple):
    events: list[RadioEvent]
    has_results: bool
    dated: bool  # it says which slot its results are for


class Bridge:
    """Writes {"slot", "assignments"} on a line each slot, and reads {"results"} on a line.

    The answer may also hold "measurements" and "ues", as in the REST API.
    Give `command`, which is run without a shell, or `address`, as host:port.
    """

    def __init__(
        self, *, command: str | None = None, address: str | None = None, timeout_s: float | str = 10
    ) -> None:
        if bool(command) == bool(address):
            raise InputError("the bridge needs --radio-option command=… or address=HOST:PORT")
        self._peer, self._unread = command or address, b""
        self._timeout_s = number("timeout_s", timeout_s, 0, 1e9)
        self._usual_s, self._faults = 0.0, SparingLog()
        self._slots_since_pause = _PAUSE_EVERY_SLOTS - _LEAST_SLOTS_BETWEEN_PAUSES
        self._child: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        try:
            if command:
                pipe = subprocess.PIPE
                self._child = subprocess.Popen(shlex.split(command), 0, stdin=pipe, stdout=pipe)
                assert self._child.stdin is not None
                assert self._child.stdout is not None
                self._out, self._in = self._child.stdin.fileno(), self._child.stdout.fileno()
            else:
                host, _, port = str(address).rpartition(":")
                if not host or not port.isdigit():
                    raise InputError(f"the bridge's address is {address!r}; write it as HOST:PORT")
                self._socket = socket.create_connection(
                    (host.strip("[]"), int(port)), self._timeout_s
                )
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._out = self._in = self._socket.fileno()
        except OSError as error:
            raise RadioError(f"the bridge cannot reach {self._peer!r}: {error}") from error
        os.set_blocking(self._out, False)

    def _receive(self) -> None:
        if not (data := os.read(self._in, 1 << 16)):
            raise BrokenPipeError("it has ended")
        self._unread += data

    def _line(self) -> bytes | None:
        line, ended, rest = self._unread.lstrip().partition(b"\n")
        if not ended:
            return None
        self._unread = rest
        return line

    def _exchange(self, request: bytes) -> bytes:
        deadline = time.monotonic() + self._timeout_s
        while request or (line := self._line()) is None:
            left_s = max(0, deadline - time.monotonic())
            readable, writable, _ = select.select(
                [self._in], [self._out] * bool(request), [], left_s
            )
            if writable:
                request = request[os.write(self._out, request) :]
            elif not readable or len(self._unread) > MAX_BODY_BYTES:
                raise RadioError(
                    f"{self._peer!r} sent no whole line in {self._timeout_s:g} s; "
                    "it must answer every slot, end the line and flush"
                )
            else:
                self._receive()
        return line

    def _other_events(self, reply: dict[str, Any]) -> Iterator[RadioEvent]:
        """A bad one costs nothing else: older programs may use these keys for their own ends."""
        for key, kind in _NOTICES.items():
            for item in one_or_many(empty_if_null(reply.get(key))):
                try:
                    yield kind.model_validate(item)
                except ValidationError as error:
                    why = f"{self._peer!r}: dropped one of its {key}: {explain(error)}"
                    self._faults.warning(key, why)

    def _parse(self, line: bytes, slot: int) -> _Line:
        try:
            reply = json.loads(line)
            named = whole(absent_if_empty(reply.get("slot")))
            others = list(self._other_events(reply))
            reports = [
                Report(
                    **{"slot": named}
                    | {k: whole(v) for k, v in result.items() if absent_if_empty(v) is not None}
                )
                for result in one_or_many(
                    reply.get("results", []) if _NOTICES.keys() & reply else reply["results"]
                )
            ]
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise RadioError(
                f'{self._peer!r} answered {line[:120]!r} in slot {slot}; expected {{"results":'
                f'[{{"ue":…,"outcome":…}}]}} ({error}). Logs belong on standard error'
            ) from error
        dated = bool(reports) and all(report.slot is not None for report in reports)
        return _Line([*others, *reports], bool(reports), dated or named is not None)

    def _listen(self, wait_s: float) -> None:
        """Only a whole line ends the wait early: an unbuffered peer writes one in pieces."""
        deadline = time.monotonic() + wait_s
        while b"\n" not in self._unread.lstrip() and len(self._unread) <= MAX_BODY_BYTES:
            if not select.select([self._in], [], [], max(0, deadline - time.monotonic()))[0]:
                return
            self._receive()

    def _unasked(self, slot: int, wait_s: float) -> list[RadioEvent]:
        """Returns the results in lines that no request asked for. They must name their slot."""
        # An end that comes after the reply is the next slot's to report.
        with suppress(BrokenPipeError):
            self._listen(wait_s)
        found = []
        while (line := self._line()) is not None:
            parsed = self._parse(line, slot)
            if not parsed.dated:
                raise RadioError(
                    f"{self._peer!r} wrote a line too many by slot {slot} ({line[:120]!r}), so its "
                    'replies would go to the wrong slots; write one line for each, with its "slot"'
                )
            found += parsed.events
        return found

    def _pause_s(self, took_s: float) -> float:
        """It pauses now and then, and when a reply came so soon that it may be the last slot's."""
        hasty = took_s < self._usual_s / 2
        self._usual_s += (took_s - self._usual_s) / 8
        self._slots_since_pause += 1
        if self._slots_since_pause < (_LEAST_SLOTS_BETWEEN_PAUSES if hasty else _PAUSE_EVERY_SLOTS):
            return 0
        self._slots_since_pause = 0
        return min(_LONGEST_PAUSE_S, 1.5 * self._usual_s + 0.001)

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[RadioEvent]:
        return self._ask(slot, assignments=[row.model_dump() for row in assignments])

    def observe(self, slot: int) -> list[RadioEvent]:
        return self._ask(slot, assignments=[], mode="shadow")

    def _ask(self, slot: int, **fields: object) -> list[RadioEvent]:
        request = {"slot": slot} | fields
        try:
            earlier, started = self._unasked(slot, 0), time.monotonic()
            line = self._exchange(json.dumps(request, separators=(",", ":")).encode() + b"\n")
            events, has_results, dated = self._parse(line, slot)
            pause_s = self._pause_s(time.monotonic() - started) if has_results and not dated else 0
            return earlier + events + self._unasked(slot, pause_s)
        except OSError as error:
            raise RadioError(f"the bridge lost {self._peer!r}: {self._fate() or error}") from error

    def _fate(self) -> str | None:
        """A program that crashes says nothing else."""
        with suppress(subprocess.TimeoutExpired):
            if self._child and (status := self._child.wait(0.5)):
                how = f"by signal {-status}" if status < 0 else f"with status {status}"
                return f"it has ended {how}"
        return None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        if self._child:
            # Closing its input asks it to end, and then so does a signal that it can act on.
            with suppress(subprocess.TimeoutExpired):
                self._child.communicate(timeout=2)
            self._child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(0.5)
            with self._child:
                self._child.kill()
