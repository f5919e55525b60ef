"""Lets an emulated station hear the other stations' beams, by asking the controller for them."""

from collections.abc import Sequence
from contextlib import suppress

from shared.endpoint import Endpoint
from shared.errors import SatctsError
from shared.http_client import HttpClient
from shared.messages import Assignment, SlotAnswer

_TIMEOUT_S = 1.0


class Overhear:
    def __init__(self, controller: Endpoint, station: str, hold: int) -> None:
        self._client, self._station, self._hold = HttpClient(controller, _TIMEOUT_S), station, hold
        self._slot = 0
        self._rows: Sequence[Assignment] = ()

    def __call__(self, transmission: int) -> Sequence[Assignment]:
        """If the slot cannot be had, the others are taken to repeat theirs, as this one does."""
        if (slot := (transmission - 1) // self._hold + 1) != self._slot:
            self._slot = slot
            with suppress(SatctsError):
                answer = self._client.call(
                    SlotAnswer.model_validate_json, "GET", f"/assign?slot={slot}"
                )
                self._rows = [row for row in answer.assignments if row.station != self._station]
        return self._rows
