"""The command line. Each command is a module with a `run(args)`, imported only when it is used."""

import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from satcts._cli.parser import build_parser
from shared.errors import SatctsError
from shared.signals import stop_signals


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    # The matrices here are tiny; BLAS threads would only fight the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %X")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
    try:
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
        print(f"satcts {args.command}: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
