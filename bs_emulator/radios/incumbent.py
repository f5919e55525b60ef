"""The other controller of an emulated shadow run: plain sweeps, and a fixed margin on the rate."""

import numpy as np

from bs_emulator.air.beams import decibels
from bs_emulator.air.errors import snr_needed
from bs_emulator.air.world import World
from bs_emulator.settings import BeamSweeps
from shared.messages import Assignment
from shared.network import Network

_MARGIN_DB = 3


class Incumbent:
    """It depends on the slot alone, so all stations work it out alike without asking each other."""

    def __init__(self, world: World, network: Network, hold: int = 1) -> None:
        """The world has all the network's stations, in their order."""
        self._sweeps = world.air.sweeps or BeamSweeps(air_ms=0)
        self._world, self._network, self._hold = world.swept_by(self._sweeps), network, hold
        needed = [snr_needed(rate, n, world.air.radio) for n, rate in enumerate(network.rates)]
        self._needed_db = decibels(np.array(needed)) + _MARGIN_DB
        self._beams = [(s, beam) for s in network.stations for beam in range(s.beams)]
        self._swept_slot, self._cells = 0, list[tuple[int, list[Assignment]]]()

    def _plan(self, slot: int) -> None:
        """The strongest reports are served first, each UE on its best beam that is still free."""
        network, levels = self._network, self._world.sweep(slot)
        assert levels is not None
        rows: dict[int, Assignment] = {}
        taken: set[int] = set()
        reported = np.argwhere(~np.isnan(levels))
        for ue, beam in reported[np.argsort(-levels[*reported.T], kind="stable")].tolist():
            if ue not in rows and (beam not in taken or network.sharing == "time"):
                fits = self._needed_db <= levels[ue, beam] - self._sweeps.offset_db
                index = int(np.argmax(np.where(fits, network.rates, -self._needed_db - 1e3)))
                station, own = self._beams[beam]
                arm = {"beam": own, "rate": network.rates[index], "rate_index": index}
                rows[ue] = Assignment(ue=self._world.ues[ue], station=station.id, **arm)
                taken.add(beam)
        self._cells = [
            (s.max_ues or len(rows), [row for row in rows.values() if row.station == s.id])
            for s in network.stations
        ]

    def assignments(self, slot: int) -> list[Assignment]:
        """Where a station cannot serve all its UEs at once, they take turns."""
        if (due := slot - (slot - 1) % self._sweeps.every_slots) != self._swept_slot:
            self._swept_slot = due
            self._plan(due)
        turn = (slot - 1) // self._hold
        return [
            rows[(turn * cap + place) % len(rows)]
            for cap, rows in self._cells
            for place in range(min(cap, len(rows)))
        ]
