"""Starts satcts commands by forking a process that has the libraries and kernels loaded.

Loading them takes seconds, which for most tests is more than the test. Each command is still a
process of its own, run through `main`. As a script:

    warm.py --serve FD    is the process that is forked, listening on that socket
    warm.py WORDS…        stands in for `satcts WORDS…`
"""

import json
import os
import select
import signal
import socket
import sys
from contextlib import suppress

ADDRESS = "SATCTS_TEST_WARM"
COMMAND = [sys.executable, "-IS", __file__]


class Process:
    """The part of subprocess.Popen that the tests use. It dies when this object is closed."""

    def __init__(self, words, descriptors, cwd=None, env=None):
        self.returncode, self._socket = None, socket.socket(socket.AF_UNIX)
        self._socket.connect(os.environ[ADDRESS])
        socket.send_fds(self._socket, [b"!"], descriptors)
        order = [words, os.path.abspath(cwd or "."), dict(env or os.environ)]
        self._socket.sendall(json.dumps(order).encode() + b"\n")
        self.pid = self._number()

    def _number(self):
        return int.from_bytes(self._socket.recv(4, socket.MSG_WAITALL), signed=True)

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._socket], [], [], timeout)[0]:
            self.returncode = self._number()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise TimeoutError(f"process {self.pid} is still running")
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def close(self):
        self._socket.shutdown(socket.SHUT_WR)
        self.wait()
        self._socket.close()


def _run(words, cwd, env, descriptors):
    from satcts import _fleet
    from satcts._cli import main
    from satcts._cli.stopping import exit_now

    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
        os.close(descriptor)
    # The old objects remember whether the old descriptors could seek.
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    if ADDRESS in env:  # The commands that it starts in turn.
        _fleet.SATCTS[:] = COMMAND
    try:
        exit_now(main(words))
    except SystemExit as stop:
        exit_now(stop.code)
    except BaseException:
        sys.excepthook(*sys.exc_info())
        exit_now(1)


def _supervise(connection):
    import threading

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    descriptors = socket.recv_fds(connection, 1, 3)[1]
    order = json.loads(connection.makefile().readline())
    if not (pid := os.fork()):
        os.close(connection.detach())
        _run(*order, descriptors)
    for descriptor in descriptors:
        os.close(descriptor)

    def kill_when_closed():
        with suppress(OSError):
            connection.recv(1)
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)

    connection.sendall(pid.to_bytes(4))
    threading.Thread(target=kill_when_closed, daemon=True).start()
    # Not reaped, so that its id cannot pass to another process before the kill.
    end = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
    code = end.si_status if end.si_code == os.CLD_EXITED else -end.si_status
    connection.sendall(code.to_bytes(4, signed=True))
    os.waitpid(pid, 0)


def _serve(listener):
    """Until its standard input closes."""
    import gc
    from importlib import import_module

    from controller.policies import POLICIES, compile_kernels
    from satcts._cli.parser import _COMMANDS

    for name in _COMMANDS:
        import_module(f"satcts._cli.{name.replace('-', '_')}")
    for name in ("satcts._experiments.plots", "satcts._cli.dispatch"):
        import_module(name)
    for name in POLICIES:
        compile_kernels(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while 0 not in select.select([listener, 0], [], [])[0]:
        with listener.accept()[0] as connection:
            if not os.fork():
                try:
                    listener.close()
                    _supervise(connection)
                finally:
                    os._exit(0)


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        _serve(socket.socket(fileno=int(sys.argv[2])))
        os._exit(0)
    process = Process(sys.argv[1:], [0, 1, 2])
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: process.send_signal(number))
    sys.exit(process.wait())
