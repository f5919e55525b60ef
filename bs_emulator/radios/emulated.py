"""The emulated radio: channel → codebook → SNR → ACK/NACK, for one station's links."""

from collections.abc import Callable, Sequence

import numpy as np

from bs_emulator.air.fading import snr_needed
from bs_emulator.air.world import World
from bs_emulator.radios import Report
from shared.errors import InputError
from shared.messages import Assignment
from shared.rates import bits_per_symbol
from shared.sparing_log import log


class EmulatedRadio:
    def __init__(self, ues: Sequence[str], world_of: Callable[[Sequence[str]], World]) -> None:
        """`world_of` builds this station's world for some UEs; it is asked again when one joins."""
        self._world_of = world_of
        self._strangers: set[str] = set()
        self._adopt(ues)

    def _adopt(self, ues: Sequence[str]) -> None:
        self._world = self._world_of(ues)
        self._row_of = {ue: row for row, ue in enumerate(ues)}

    def _can_reach(self, assignment: Assignment) -> bool:
        ue = assignment.ue
        if ue not in self._row_of and ue not in self._strangers:
            try:
                self._adopt([*self._row_of, ue])
            except InputError as error:
                self._strangers.add(ue)
                log.warning("%s will stay silent: %s", ue, error)
        return ue in self._row_of and assignment.beam < self._world.beams[0]

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[Report]:
        rows, reports = [], []
        for row in assignments:
            if self._can_reach(row):
                rows.append(row)
            else:
                reports.append(Report(row.ue, "dtx"))
        if rows:
            ues = np.array([self._row_of[row.ue] for row in rows])
            snr = self._world.faded_snr(slot, ues, np.array([row.beam for row in rows]))
            for row, level in zip(rows, snr.tolist(), strict=True):
                passed = level >= snr_needed(bits_per_symbol(row.rate, row.rate_index))
                reports.append(Report(row.ue, "ack" if passed else "nack"))
        return reports
