"""A scenario's emulated stations as child processes, which never outlive their parent."""

import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from satcts._scenario import Setup
from shared.errors import SatctsError

# -P: a folder named `shared` or `controller` where the user stands must not shadow ours.
SATCTS = [sys.executable, "-P", "-m", "satcts"]


class Fleet:
    def __init__(
        self, setup: Setup, url: str, options: Sequence[str] = (), program: Sequence[str] = SATCTS
    ) -> None:
        self._command = [*program, "station", "--supervised", "--controller", url, *options]
        self._setup = setup
        self._children: list[subprocess.Popen[str]] = []
        self._ticks = self._on_time = 0

    def __enter__(self) -> Self:
        """Returns when every station has loaded its channels."""
        pipe = subprocess.PIPE
        try:
            for station in self._setup.network.stations:
                command = [*self._command, f"--id={station.id}"]
                # In its own process group, so Ctrl-C reaches only the parent, which stops it.
                self._children.append(
                    subprocess.Popen(
                        command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
                    )
                )
            self._tell_all(self._setup.scenario.model_dump_json(exclude_unset=True))
            if not all(child.stdout and child.stdout.readline() for child in self._children):
                raise SatctsError("a station could not start; its message is above")
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _tell_all(self, line: str) -> None:
        for child in self._children:
            with suppress(BrokenPipeError):
                print(line, file=child.stdin, flush=True)

    def start(self) -> None:
        self._tell_all("go")

    @property
    def running(self) -> bool:
        return any(child.poll() is None for child in self._children)

    @property
    def on_time_share(self) -> float | None:
        """It is a share of the slot clock's ticks, and is known once the stations have stopped."""
        return self._on_time / self._ticks if self._ticks else None

    def stop(self) -> None:
        children, self._children = self._children, []
        for child in children:
            child.terminate()
        for child in children:
            try:
                said, _ = child.communicate(timeout=5)
            except subprocess.TimeoutExpired:
                child.kill()
                said, _ = child.communicate()
            if said.startswith("{"):
                clock = json.loads(said)
                self._ticks += clock["ticks"]
                self._on_time += clock["on_time"]
