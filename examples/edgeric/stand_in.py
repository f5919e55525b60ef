"""Puts the made-up cell on EdgeRIC's sockets, and its array behind HTTP. It is not srsRAN.

Each second it prints a line of JSON: its TTIs, those with a fresh command, and what was ACKed.
"""

import argparse
import json
import math
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import zmq
from fake_cell import DEFAULT_OLLA, TUNED_OLLA, FakeCell, Ue


def serve(cell: FakeCell, folder: str, tti_s: float, stop: threading.Event) -> None:
    with zmq.Context() as context:
        context.linger = 0
        with (
            context.socket(zmq.PUB) as metrics,
            context.socket(zmq.SUB) as mcs,
            context.socket(zmq.SUB) as weights,
        ):
            metrics.conflate = 1
            metrics.bind(f"ipc://{folder}/metrics_data")
            for control, name in (mcs, "control_mcs"), (weights, "control_weights"):
                control.subscribe(b"")
                control.connect(f"ipc://{folder}/{name}")
            due = time.monotonic()
            while not stop.is_set():
                first, second = (each.recv() if each.poll(0) else None for each in (mcs, weights))
                metrics.send(cell.step(first, second, time.time_ns() // 1000))
                due = max(due + tti_s, (now := time.monotonic()) + tti_s / 2)
                time.sleep(due - now)


def array_server(cell: FakeCell, port: int) -> HTTPServer:
    class Array(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            cell.beam = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["beam"]
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    return HTTPServer(("127.0.0.1", port), Array)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where its three sockets go")
    parser.add_argument("--tti-ms", type=float, default=2)
    parser.add_argument("--array-port", type=int, help="put the UEs on beams 3 and 11 of an array")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--coherence-ms", type=float, default=math.inf, help="Rayleigh fading")
    parser.add_argument("--tdd", action="store_true")
    parser.add_argument("--tuned", action="store_true", help="its own OLLA aims at a BLER of 0.1")
    args, stop = parser.parse_args(), threading.Event()
    near, far = (3, 11) if args.array_port else (0, 0)
    fading = {"coherence_ms": args.coherence_ms}
    ues = {0x4601: Ue(7, far, **fading), 0x4602: Ue(15, near, **fading)}
    cell = FakeCell(ues, args.seed, args.tdd, TUNED_OLLA if args.tuned else DEFAULT_OLLA)

    def report() -> None:
        while not stop.wait(1):
            counts, cell.counts = cell.counts, type(cell.counts)()
            print(json.dumps(counts), flush=True)

    threading.Thread(target=report, daemon=True).start()
    if args.array_port:
        cell.max_consecutive_kos = 100_000  # as a stack behind an array must be set
        array = array_server(cell, args.array_port)
        threading.Thread(target=array.serve_forever, daemon=True).start()
    with suppress(KeyboardInterrupt):
        serve(cell, args.folder, args.tti_ms / 1000, stop)


if __name__ == "__main__":
    main()
