"""Runs a command. Each is a module with a `run(args)`, imported only when it is used."""

import gc
import io
import logging
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from shared.errors import SatctsError, printable
from shared.signals import stop_signals


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Imports make much and free little, so the collector is kept off what they make, for good."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def dispatch(args: Namespace) -> int:
    # The matrices here are tiny; BLAS threads would only fight the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %X")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
    try:
        with loading_libraries():
            command = import_module(f"satcts._cli.{args.command.replace('-', '_')}")
        return int(command.run(args) or 0)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SatctsError, OSError, MemoryError) as error:
        if os.environ.get("SATCTS_DEBUG"):
            raise
        print(f"satcts {args.command}: {printable(str(error))}", file=sys.stderr)
        return 1
