"""The emulated radio: channel → codebook → SINR → ACK/NACK, for one station's links."""

from collections.abc import Callable, Sequence

import numpy as np

from bs_emulator.air.errors import snr_needed
from bs_emulator.air.world import World
from bs_emulator.radios import News, Report
from shared.errors import InputError
from shared.limits import MAX_LEVEL_DB
from shared.messages import Assignment, Measurement
from shared.sparing_log import log
from shared.ues import UeChange


class EmulatedRadio:
    def __init__(
        self,
        ues: Sequence[str],
        world_of: Callable[[Sequence[str]], World],
        elsewhere: Callable[[int], Sequence[Assignment]] = lambda slot: (),
    ) -> None:
        """`world_of` builds a world for some UEs, with this station first, whenever one joins.

        `elsewhere` gives what the world's other stations send in a slot.
        """
        self._world_of, self._elsewhere = world_of, elsewhere
        self._strangers: set[str] = set()
        self._told_busy: dict[str, bool] = {}
        self._swept_slot = 0
        self._adopt(ues)

    def _adopt(self, ues: Sequence[str]) -> None:
        self._world = world = self._world_of(ues)
        self._row_of = {ue: row for row, ue in enumerate(ues)}
        self._first = dict(zip(world.stations, np.cumsum([0, *world.beams]), strict=False))

    def _can_reach(self, assignment: Assignment) -> bool:
        ue = assignment.ue
        if ue not in self._row_of and ue not in self._strangers:
            try:
                self._adopt([*self._row_of, ue])
            except InputError as error:
                self._strangers.add(ue)
                log.warning("%s will stay silent: %s", ue, error)
        beams = dict(zip(self._world.stations, self._world.beams, strict=True))
        return ue in self._row_of and assignment.beam < beams.get(assignment.station, 0)

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[News]:
        everywhere = [*assignments, *(self._elsewhere(slot) if assignments else ())]
        on_air = {row.ue: row for row in reversed(everywhere) if self._can_reach(row)}
        world, busy = self._world, self._world.busy(slot)
        beam, needed = np.full(len(busy), -1), np.zeros(len(busy))
        for ue, row in on_air.items():
            if busy[index := self._row_of[ue]]:
                beam[index] = self._first[row.station] + row.beam
                needed[index] = snr_needed(row.rate, row.rate_index, world.air.radio)
        passed = world.passes(slot, beam, needed) if on_air else busy
        news: list[News] = []
        for row in assignments:
            if on_air.get(row.ue) is not row:
                news.append(Report(row.ue, "dtx"))
            elif busy[index := self._row_of[row.ue]]:
                news.append(Report(row.ue, "ack" if passed[index] else "nack"))
            else:
                news.append(Report(row.ue, acks=0, nacks=0))
        return news + self._measurements(slot) + self._traffic(busy.tolist())

    def _measurements(self, slot: int) -> list[Measurement]:
        # Nobody waits for a station with no UEs, so it may have missed the sweep's own slot.
        sweeps = self._world.air.sweeps
        due = slot - (slot - 1) % sweeps.every_slots if sweeps else self._swept_slot
        if due == self._swept_slot or (levels := self._world.sweep(due)) is None:
            return []
        self._swept_slot = due
        own, ues = np.minimum(levels[:, : self._world.beams[0]], MAX_LEVEL_DB), self._world.ues
        reported = np.argwhere(~np.isnan(own)).tolist()
        return [Measurement(ue=ues[ue], beam=beam, snr_db=own[ue, beam]) for ue, beam in reported]

    def _traffic(self, busy: list[bool]) -> list[UeChange]:
        """Every station tells of every UE, so that none stays idle because a station is down."""
        if self._world.air.traffic is None:
            return []
        told, self._told_busy = self._told_busy, dict(zip(self._world.ues, busy, strict=True))
        return [
            UeChange(id=ue, active=on) for ue, on in self._told_busy.items() if told.get(ue) != on
        ]
