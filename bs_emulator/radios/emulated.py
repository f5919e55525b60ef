"""The emulated radio: channel → codebook → SINR → ACK/NACK, for one station's links."""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from bs_emulator.air.errors import snr_needed
from bs_emulator.air.world import World
from bs_emulator.radios import News, Report
from shared.errors import InputError
from shared.limits import MAX_LEVEL_DB
from shared.messages import Assignment, Measurement
from shared.sparing_log import log
from shared.ues import UeChange

Rows = Sequence[Assignment]


class EmulatedRadio:
    def __init__(
        self,
        ues: Sequence[str],
        world_of: Callable[[Sequence[str]], World],
        elsewhere: Callable[[int], Rows] = lambda slot: (),
    ) -> None:
        """`world_of` builds a world for some UEs, with this station first, whenever one joins.

        `elsewhere` gives what the world's other stations send in a slot.
        """
        self._world_of, self._elsewhere = world_of, elsewhere
        self._strangers: set[str] = set()
        self._told_busy: dict[str, bool] = {}
        self._swept_slot = 0
        # The latest forecast: what it was given, and its reports by slot.
        self._given: object = None
        self._first_slot = 0
        self._reports: list[list[Report]] = []
        self._adopt(ues)

    def _adopt(self, ues: Sequence[str]) -> None:
        self._world = world = self._world_of(ues)
        self._row_of = {ue: row for row, ue in enumerate(ues)}
        self._first = dict(zip(world.stations, accumulate([0, *world.beams]), strict=False))
        self._beams = dict(zip(world.stations, world.beams, strict=True))

    def _can_reach(self, assignment: Assignment) -> bool:
        ue = assignment.ue
        if ue not in self._row_of and ue not in self._strangers:
            try:
                self._adopt([*self._row_of, ue])
            except InputError as error:
                self._strangers.add(ue)
                log.warning("%s will stay silent: %s", ue, error)
        return ue in self._row_of and assignment.beam < self._beams.get(assignment.station, 0)

    def _forecast(self, slot: int, own: Rows, others: Rows, ahead: bool) -> list[list[Report]]:
        """What the rows would give in this slot and some more."""
        on_air = {row.ue: row for row in reversed([*own, *others]) if self._can_reach(row)}
        world, busy = self._world, self._world.busy(slot).tolist()
        beam, needed = [-1] * len(busy), [0.0] * len(busy)
        for ue, row in on_air.items():
            if busy[index := self._row_of[ue]]:
                beam[index] = self._first[row.station] + row.beam
                needed[index] = snr_needed(row.rate, row.rate_index, world.air.radio)
        passed = world.passes(slot, np.array(beam), np.array(needed), ahead)
        failed, succeeded = np.empty((2, len(own)), object)
        for place, row in enumerate(own):
            if on_air.get(row.ue) is not row:
                failed[place] = succeeded[place] = Report(row.ue, "dtx")
            elif busy[self._row_of[row.ue]]:
                failed[place], succeeded[place] = Report(row.ue, "nack"), Report(row.ue, "ack")
            else:
                failed[place] = succeeded[place] = Report(row.ue, acks=0, nacks=0)
        indices = [self._row_of.get(row.ue, 0) for row in own]
        passed = np.atleast_2d(passed).take(indices, axis=1)
        return list(np.where(passed, succeeded, failed).tolist())

    def transmit(self, slot: int, assignments: Rows) -> list[News]:
        """Many slots cost NumPy little more than one, so rows that repeat are worked out ahead."""
        air = self._world.air
        busy = self._world.busy(slot).tolist() if air.traffic else None
        news: list[News] = []
        if assignments:
            given = tuple(assignments), self._elsewhere(slot), busy
            repeated, step = given == self._given, slot - self._first_slot
            if not (repeated and 0 <= step < len(self._reports)):
                self._reports = self._forecast(slot, *given[:2], ahead=repeated)
                self._given, self._first_slot, step = given, slot, 0
            news += self._reports[step]
        if air.sweeps:
            news += self._measurements(slot)
        if air.traffic:
            news += self._traffic(self._world.busy(slot).tolist())
        return news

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
        told, self._told_busy = self._told_busy, dict(zip(self._world.ues, busy, strict=True))
        return [
            UeChange(id=ue, active=on) for ue, on in self._told_busy.items() if told.get(ue) != on
        ]
