"""Keeps each UE at its station, until its policy says that another is worth a handover."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from controller.problem import Problem
from controller.records import Array, Context
from controller.state_arrays import StateArray
from shared.kernels.jit import entry_point, kernel


class Attachments(NamedTuple):
    attached: Array  # bool [UE, station]: where it was last served
    may_join: Array  # bool [UE, station]: what its policy allows in the next slot
    handover_slot: Array  # [UE]: its first slot at that station, or 0 if it has had no other
    open_beams: Array  # [UE, station]: how many the context allows, if the station is up
    first_beam: Array  # [station + 1]
    places: Array  # [station]: how many UEs it serves at once
    exclusive: bool  # whether a beam serves one UE only
    holder: Array  # [beam], as scratch
    prospects: Array  # [UE, station], from `weigh_stations`


@kernel
def attach(table: Attachments, rows: Array, slot: int) -> None:
    """Takes ASSIGNED [n]. A UE that is not served stays where it was."""
    for row in rows:
        attached = table.attached[row["ue"]]
        for station in range(len(attached) if row["beam"] >= 0 else 0):
            is_here = table.first_beam[station] <= row["beam"] < table.first_beam[station + 1]
            if attached[station] and not is_here:
                table.handover_slot[row["ue"]] = slot
            attached[station] = is_here


@kernel
def weigh_stations(table: Attachments, scores: Array, rows: Array) -> None:
    """Fills in each UE's best score at each station, on a free beam and for its share of time."""
    for beam in range(len(table.holder)):
        table.holder[beam] = -1
    for row in rows:
        if row["beam"] >= 0 and table.exclusive:
            table.holder[row["beam"]] = row["ue"]
    for station in range(len(table.places)):
        load, first = 0, table.first_beam[station]
        for row in rows:
            load += table.attached[row["ue"], station]
        for row in rows:
            ue, best = row["ue"], 0.0
            last = table.first_beam[station + 1] if table.open_beams[ue, station] else first
            for beam in range(first, last):
                if scores[ue, beam] > best and table.holder[beam] in (-1, ue + 0):
                    best = scores[ue, beam]
            share = table.places[station] / (load + 1 - table.attached[ue, station])
            table.prospects[ue, station] = best * min(1.0, share)


@kernel
def weigh_handovers(
    table: Attachments, gain: Array, scores: Array, rows: Array, gap_slots: float, stay_gaps: float
) -> None:
    weigh_stations(table, scores, rows)
    kept = max(0.0, 1 - 1 / (stay_gaps * max(1.0, gap_slots)))
    for row in rows:
        ue, here = row["ue"], 0.0
        for station in range(gain.shape[1]):
            here += table.attached[ue, station] * table.prospects[ue, station]
        had_its_chance = row["beam"] >= 0 and table.may_join[ue].any()
        for station in range(gain.shape[1]):
            missed = kept * gain[ue, station] + table.prospects[ue, station] - here
            gain[ue, station] = max(0.0, missed) * (not had_its_chance)
            table.may_join[ue, station] = gain[ue, station] > gap_slots * here


_attach, _weigh_handovers = entry_point(attach), entry_point(weigh_handovers)


class Handovers:
    """It narrows the masks, so the assigner needs to know nothing of it."""

    def __init__(self, problem: Problem) -> None:
        shape, exclusive = (problem.ue_rows, len(problem.stations)), problem.sharing == "beam"
        self.table = Attachments(
            np.zeros(shape, np.bool_),
            np.zeros(shape, np.bool_),
            np.zeros(problem.ue_rows, np.int64),
            np.zeros(shape, np.int32),
            np.array(problem.first_beam),
            np.array(problem.caps) if exclusive else np.ones(shape[1], np.int64),
            exclusive,
            np.zeros(problem.first_beam[-1], np.int64),
            np.zeros(shape),
        )
        self._gain = np.zeros(shape)  # what a UE has lately missed by not being at a station
        self._beams, self._gap_slots = problem.beams, float(problem.handover_slots)
        self._given: Context | None = None
        self._barred = self._allowed = np.zeros(0, np.bool_)

    def state(self) -> dict[str, StateArray]:
        return {
            "attached": StateArray(self.table.attached, ("ue", "station")),
            "may_join": StateArray(self.table.may_join, ("ue", "station")),
            "gain": StateArray(self._gain, ("ue", "station")),
            "handover_slot": StateArray(self.table.handover_slot, ("ue",)),
        }

    def restrict(self, context: Context) -> Context:
        """A UE that cannot stay where it is may go anywhere."""
        table, ues, last, up = self.table, context.ues, self._given, context.stations_up
        is_new = not (last and last.allowed is context.allowed and last.stations_up is up)
        if is_new:
            beams = np.add.reduceat(context.allowed, table.first_beam[:-1], 1, np.int32)
            table.open_beams[ues], self._given = beams * up, context
        attached = table.attached[ues]
        can_stay = (attached * table.open_beams[ues]).any(axis=1, keepdims=True)
        barred = can_stay & ~(attached | table.may_join[ues])
        if is_new or (barred != self._barred).any():
            self._barred = barred
            self._allowed = context.allowed & ~barred.repeat(self._beams, axis=1)
        return replace(context, allowed=self._allowed)

    def note(self, rows: Array, slot: int) -> None:
        """Takes the slot's ASSIGNED [n]."""
        _attach(self.table, rows, slot)

    def weigh(self, scores: Array, rows: Array, stay_gaps: float) -> None:
        """Lets a UE join a station once its gain there, by float32 [UE, beam], would repay the gap.

        A gain is expected to last as long as it is remembered, so a passing fade earns no handover.
        """
        _weigh_handovers(self.table, self._gain, scores, rows, self._gap_slots, float(stay_gaps))

    def without_gaps(self, results: Array) -> Array:
        """Returns RESULT [row] in which what failed during a handover's gap was never sent."""
        began = self.table.handover_slot[results["ue"]]
        lost = (
            (began > 0) & (began <= results["slot"]) & (results["slot"] < began + self._gap_slots)
        )
        if lost.any():
            results = results.copy()
            results["sent"][lost] = results["acks"][lost]
        return results
