"""A radio that is another program, reached by JSON lines over a pipe or a TCP socket."""

import json
import os
import select
import shlex
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress

from bs_emulator.radios import Report
from shared.errors import InputError, RadioError
from shared.limits import MAX_BODY_BYTES
from shared.messages import Assignment


class Bridge:
    """Writes {"slot", "assignments"} on a line each slot, and reads {"results"} on a line.

    Give `command`, which is run without a shell, or `address`, as host:port.
    """

    def __init__(
        self, *, command: str | None = None, address: str | None = None, timeout_s: float | str = 10
    ) -> None:
        if bool(command) == bool(address):
            raise InputError("the bridge needs --radio-option command=… or address=HOST:PORT")
        self._peer, self._timeout_s, self._unread = command or address, float(timeout_s), b""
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

    def _exchange(self, request: bytes) -> bytes:
        deadline = time.monotonic() + self._timeout_s
        while request or b"\n" not in self._unread:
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
            elif data := os.read(self._in, 1 << 16):
                self._unread += data
            else:
                raise BrokenPipeError("it has ended")
        line, _, self._unread = self._unread.partition(b"\n")
        return line

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[Report]:
        request = {"slot": slot, "assignments": [row.model_dump() for row in assignments]}
        try:
            line = self._exchange(json.dumps(request, separators=(",", ":")).encode() + b"\n")
        except OSError as error:
            raise RadioError(f"the bridge lost {self._peer!r}: {error}") from error
        try:
            reply = json.loads(line)
            # MATLAB's jsonencode writes a list of one as a bare object.
            results = [reply["results"]] if isinstance(reply["results"], dict) else reply["results"]
            return [Report(**{"slot": reply.get("slot"), **result}) for result in results]
        except (ValueError, LookupError, TypeError) as error:
            raise RadioError(
                f'{self._peer!r} answered {line[:120]!r}; expected {{"results":[{{"ue":…,'
                f'"outcome":…}}]}} ({error}). Logs belong on standard error'
            ) from error

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        if self._child:
            # Closing its input asks it to end.
            with suppress(subprocess.TimeoutExpired):
                self._child.communicate(timeout=2)
            with self._child:
                self._child.kill()
