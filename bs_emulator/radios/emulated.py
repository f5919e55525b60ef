"""The emulated radio: channel → codebook → SINR → ACK/NACK, for one station's links."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from operator import getitem

import numpy as np

from bs_emulator.air.delay import Delay
from bs_emulator.air.errors import snr_needed
from bs_emulator.air.world import World
from bs_emulator.radios import RadioEvent, Report
from shared.errors import InputError
from shared.messages import Assignment, Measurement
from shared.sparing_log import log
from shared.ues import UeChange, UeContext

Rows = Sequence[Assignment]
_MOST_AHEAD = 128


class EmulatedRadio:
    def __init__(
        self,
        ues: Sequence[str],
        world_of: Callable[[Sequence[str]], World],
        elsewhere: Callable[[], Rows] = tuple,
        hold: int = 1,
        incumbent: Callable[[int], Rows] = lambda slot: (),
    ) -> None:
        """`world_of` builds a world for some UEs, with this station first, whenever one joins.

        `elsewhere` gives what the world's other stations send now. `hold` is how many of its
        slots make one of the controller's, by which a handover's gap is measured. `incumbent`
        gives what all stations send in a slot of shadow mode.
        """
        self._world_of, self._elsewhere, self._hold = world_of, elsewhere, hold
        self._incumbent, self._located_slot, self._contexts = incumbent, 0, dict[str, UeContext]()
        self._watched: dict[int, dict[str, Assignment]] = {}  # by slot, until its results are in
        self._strangers: set[str] = set()
        self._told_busy: dict[str, bool] = {}
        self._swept_slot = 0
        # The latest forecast, and what it was given.
        self._given: tuple[Rows, Rows, list[bool] | None] = (), (), None
        self._first_slot = self._slots_ahead = 0
        self._either: list[Sequence[Report]] = []  # by row: its report on a failure and a success
        self._passed: list[list[bool]] = []  # by slot and row
        self._adopt(ues)
        delay, reports = self._world.air.radio.ack_delay_slots, self._world.air.serving_reports
        self._late_results = Delay[Report](delay) if delay else None
        self._late_reports = Delay[Measurement](reports.delay_slots) if reports else None

    def _adopt(self, ues: Sequence[str]) -> None:
        self._world = world = self._world_of(ues)
        # A model's fields are slow to read.
        self._has_traffic, self._has_sweeps = bool(world.air.traffic), bool(world.air.sweeps)
        self._positions = world.air.positions
        self._row_of = {ue: row for row, ue in enumerate(ues)}
        self._first = dict(zip(world.stations, accumulate([0, *world.beams]), strict=False))
        self._snr_needed = cache(partial(snr_needed, radio=world.air.radio))
        self._nack_and_ack = {ue: (Report(ue, "nack"), Report(ue, "ack")) for ue in ues}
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

    def _forecast(self, slot: int, own: Rows, others: Rows, slots: int) -> None:
        """Works out what the rows would give in this slot, and in some more: `slots` at most."""
        on_air = {row.ue: row for row in reversed([*own, *others]) if self._can_reach(row)}
        world, busy = self._world, self._world.busy(slot).tolist()
        beam, needed, shares = [-1] * len(busy), [0.0] * len(busy), [1.0] * len(busy)
        for ue, row in on_air.items():
            if row.gap:
                busy[self._row_of[ue]] &= (slot - 1) % self._hold + 0.5 > row.gap * self._hold
                slots = 1
            if busy[index := self._row_of[ue]]:
                beam[index] = self._first[row.station] + row.beam
                needed[index] = self._snr_needed(row.rate, row.rate_index)
                shares[index] = row.time_share or 1.0
        self._either, places = [], []
        for row in own:
            if on_air.get(ue := row.ue) is not row:
                self._either.append([Report(ue, "dtx")] * 2)
            elif busy[self._row_of[ue]]:
                self._either.append(self._nack_and_ack[ue])
            else:
                self._either.append([Report(ue, acks=0, nacks=0)] * 2)
            places.append(self._row_of.get(ue, 0))
        self._beam, self._shares = np.array(beam), np.array(shares)
        passed = world.passes(slot, self._beam, np.array(needed), slots, self._shares)
        self._passed = passed.take(places, axis=1).tolist()

    def observe(self, slot: int) -> list[RadioEvent]:
        rows, station = self._incumbent(slot), self._world.stations[0]
        own = self._watched[slot] = {row.ue: row for row in rows if row.station == station}
        others = [row for row in rows if row.station != station and row.station in self._first]
        events = self._play(slot, [*own.values()], others)
        for place, event in enumerate(events):
            if isinstance(event, Report) and (
                row := self._watched.get(event.slot or slot, {}).get(event.ue)
            ):
                events[place] = replace(event, beam=row.beam, rate_index=row.rate_index)
        self._watched.pop(slot - self._world.air.radio.ack_delay_slots, None)
        return events

    def transmit(self, slot: int, assignments: Rows) -> list[RadioEvent]:
        return self._play(slot, assignments, self._elsewhere() if assignments else ())

    def _play(self, slot: int, assignments: Rows, others: Rows) -> list[RadioEvent]:
        """Many slots cost NumPy little more than one, so rows that repeat are worked out ahead."""
        results: list[Report] = []
        if assignments:
            rows = tuple(assignments)
            busy = self._world.busy(slot).tolist() if self._has_traffic else None
            repeated = (
                rows is self._given[0] and others is self._given[1] and busy == self._given[2]
            )
            if not (repeated and 0 <= (step := slot - self._first_slot) < len(self._passed)):
                self._slots_ahead = min(_MOST_AHEAD, 16 * self._slots_ahead) if repeated else 1
                self._forecast(slot, rows, others, self._slots_ahead)
                self._given, self._first_slot, step = (rows, others, busy), slot, 0
            results += map(getitem, self._either, self._passed[step])
        if self._late_results:
            results = self._late_results([replace(result, slot=slot) for result in results])
        events: list[RadioEvent] = [*results]
        if self._late_reports:
            events += self._late_reports(self._serving(slot, assignments))
        if self._has_sweeps:
            events += self._measurements(slot)
        if self._has_traffic:
            events += self._traffic(self._world.busy(slot).tolist())
        if self._positions:
            events += self._moves(slot - (slot - 1) % self._positions.every_slots)
        return events

    def _moves(self, due: int) -> list[UeChange]:
        if due == self._located_slot:
            return []
        told, self._contexts, self._located_slot = self._contexts, self._world.contexts(due), due
        return [
            UeChange(id=ue, context=its)
            for ue, its in self._contexts.items()
            if its != told.get(ue)
        ]

    def _serving(self, slot: int, rows: Rows) -> list[Measurement]:
        if (
            not rows
            or (levels := self._world.serving_report(slot, self._beam, self._shares)) is None
        ):
            return []
        return [
            Measurement(ue=row.ue, beam=row.beam, snr_db=levels[index], kind="serving", slot=slot)
            for row in rows
            if (index := self._row_of.get(row.ue)) is not None and self._beam[index] >= 0
        ]

    def _measurements(self, slot: int) -> list[Measurement]:
        # Nobody waits for a station with no UEs, so it may have missed the sweep's own slot.
        sweeps = self._world.air.sweeps
        due = slot - (slot - 1) % sweeps.every_slots if sweeps else self._swept_slot
        if due == self._swept_slot or (levels := self._world.sweep(due)) is None:
            return []
        self._swept_slot = due
        own, ues = levels[:, : self._world.beams[0]], self._world.ues
        reported = np.argwhere(~np.isnan(own)).tolist()
        return [
            Measurement(ue=ues[ue], beam=beam, snr_db=own[ue, beam], kind="strongest")
            for ue, beam in reported
        ]

    def _traffic(self, busy: list[bool]) -> list[UeChange]:
        """Every station tells of every UE, so that none stays idle because a station is down."""
        told, self._told_busy = self._told_busy, dict(zip(self._world.ues, busy, strict=True))
        return [
            UeChange(id=ue, active=on) for ue, on in self._told_busy.items() if told.get(ue) != on
        ]
