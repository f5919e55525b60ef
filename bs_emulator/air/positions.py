"""Where the UEs are, as a positioning service would say."""

from collections.abc import Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.events import placement
from bs_emulator.air.fading import stable_hash
from bs_emulator.air.movement import Route
from bs_emulator.channels.source import Source
from bs_emulator.settings import Air
from shared.errors import InputError


class Locator:
    def __init__(self, source: Source, places: Sequence[str], air: Air) -> None:
        """`places` are the file's UEs whose channels are used."""
        try:
            spots = source.ue_positions()[[source.ue_index(place) for place in places]]
        except InputError:
            raise InputError("these channels have no positions; leave [positions] out") from None
        self._air, self._homes = air, dict(zip(places, spots, strict=True))
        self._routes = {
            ue: Route(self._homes[ue], event, air.radio.slot_ms)
            for event in air.events
            for ue in (event.ues or () if event.kind == "move" else ())
            if ue in self._homes
        }

    def _spot(self, place: str, slot: int) -> Array:
        if (route := self._routes.get(place)) is None:
            return np.array(self._homes[place], float)
        return np.array(route.spots(route.covered_m(np.array([slot])))[0])

    def fixes(self, ues: Sequence[str], slot: int, seed: int, error_m: float) -> list[list[float]]:
        """Returns each UE's x, y and z in metres. The error is in x and y."""
        fixes = []
        for ue, place in zip(ues, placement(self._air.events, ues, (), slot).places, strict=True):
            spot = self._spot(place, slot)
            spot[:2] += np.random.default_rng(stable_hash(seed, ue, "fix")).normal(0, error_m, 2)
            fixes.append(spot.round(2).tolist())
        return fixes
