"""Where the next slot may not send each UE: by the roster, and for trials and detours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.slots.detours import Unsent
from controller.slots.layout import Layout
from controller.slots.roster import Roster
from controller.solver.jit import Array


class Restrictions(NamedTuple):
    barred: Array  # bool [UE, beam]
    counted: Array  # bool [UE]: held against the target
    tried: list[int]  # the UEs that get their try at another station


class Planner:
    """For one layout and one state of the roster."""

    def __init__(self, layout: Layout, roster: Roster) -> None:
        self._layout, barred = layout, roster.barred(layout)
        self.standing = Restrictions(barred, roster.active(layout), [])
        self._may_use = np.logical_or.reduceat(~barred, layout.first_beam[:-1], axis=1)

    def _lend(self, slot: int, on_trial: Sequence[str]) -> dict[int, str]:
        """The policy may have no use for a station on trial, so each is lent a UE."""
        lent: dict[int, str] = {}
        for name in on_trial:
            ues = np.flatnonzero(self._may_use[:, self._layout.station_index[name]]).tolist()
            if free := [ue for ue in ues if ue not in lent]:
                lent[free[slot % len(free)]] = name
        return lent

    def plan(
        self, slot: int, usable: Sequence[str], on_trial: Sequence[str], unsent: dict[str, Unsent]
    ) -> Restrictions:
        """The standing restrictions themselves, if there is nothing to add."""
        if not (on_trial or unsent):
            return self.standing
        layout, index = self._layout, self._layout.station_index
        barred, counted = np.zeros(self._may_use.shape, np.bool_), self.standing.counted.copy()
        room, tried = {name: layout.problem.caps[index[name]] for name in usable}, []

        def send(ue: int, station: str) -> None:
            # Not counted, so that its low score there does not set the whole network exploring.
            barred[ue], counted[ue] = True, False
            barred[ue, index[station]] = False
            room[station] -= 1

        for ue, name in (lent := self._lend(slot, on_trial)).items():
            send(ue, name)
        for name, record in unsent.items():
            if (ue := layout.ue_index[name]) in lent:
                continue
            counted[ue] &= not record.quiet
            if not (record.try_due or record.barred_until):
                continue
            its = [station for station in usable if self._may_use[ue, index[station]]]
            if record.try_due and (station := record.station_to_try(its)) and room[station] > 0:
                send(ue, station)
                tried.append(ue)
            else:
                barred[ue, [index[station] for station in record.barred_from(its, slot)]] = True
        by_beam = np.repeat(barred, layout.problem.beams, axis=1)
        return Restrictions(by_beam | self.standing.barred, counted, tried)
