"""Lets an emulated station hear the other stations' beams, by asking the controller for them."""

from collections.abc import Sequence
from contextlib import suppress

from shared.client import Client
from shared.errors import SatctsError
from shared.messages import Assignment


class Overhear:
    def __init__(self, client: Client, station: str, hold: int) -> None:
        self._client, self._station, self._hold = client, station, hold
        self._slot = 0
        self._rows: Sequence[Assignment] = ()

    def __call__(self, transmission: int) -> Sequence[Assignment]:
        """If the slot cannot be had, the others are taken to repeat theirs, as this one does."""
        if (slot := (transmission - 1) // self._hold + 1) != self._slot:
            self._slot = slot
            with suppress(SatctsError):
                answer = self._client.assignments(slot=slot)
                self._rows = [row for row in answer.assignments if row.station != self._station]
        return self._rows
