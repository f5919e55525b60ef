"""A process that kills its parent if that outlasts a signal to stop.

A driver's call that keeps Python's lock leaves no thread able to act on the signal. The
interpreter's own handler still writes its number to our standard input.
Arguments: the parent, the seconds it has, and the signals.
"""

import os
import signal
import sys
import time
from contextlib import suppress


def main(parent: int, seconds: float, stops: set[int]) -> None:
    for number in stops:
        signal.signal(number, signal.SIG_IGN)
    while not stops.intersection(numbers := os.read(0, 64)):
        if not numbers:
            return
    with suppress(BrokenPipeError):  # The parent has ended already.
        os.write(1, b"!")
    deadline = time.monotonic() + seconds
    while os.getppid() == parent:
        if time.monotonic() > deadline:
            os.kill(parent, signal.SIGKILL)
            os.write(2, b"satcts: killed, as the radio is stuck and close() cannot run\n")
            return
        time.sleep(0.02)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), set(map(int, sys.argv[3:])))
