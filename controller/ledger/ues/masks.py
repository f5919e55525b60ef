"""Makes each slot's context: from the roster, stations' health, trials and re-association."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.stations.health import StationHealth
from controller.ledger.ues.reassociation import Reassociation
from controller.ledger.ues.roster import Roster
from controller.records import Array, Context


class Steering(NamedTuple):
    """Holds what one slot adds to the roster's masks, for the n active UEs."""

    barred: Array  # bool [n, station]
    counted: Array  # bool [n]
    tried: list[str]  # the UEs that get their try at another station


class Masks:
    """It holds for one layout, one roster and one set of stations that are up."""

    def __init__(self, layout: Layout, roster: Roster, health: dict[str, StationHealth]) -> None:
        self._layout, self._roster = layout, roster
        self.on_trial = [name for name, its in health.items() if its.is_due_for_trial]
        usable = [name for name, its in health.items() if its.up or its.is_due_for_trial]
        # With every station down there is nowhere better to send the UEs.
        self.usable = usable or list(health)
        self._up = np.array([name in self.usable for name in health])

    @cached_property
    def _standing(self) -> tuple[Array, Array, Array]:
        ues = np.flatnonzero(self._roster.active(self._layout))
        return ues, self._roster.masks(self._layout, ues), np.ones(len(ues), np.bool_)

    @cached_property
    def _needs(self) -> Array | None:
        return self._roster.needs_of(self._layout, self._standing[0])

    @cached_property
    def _may_use(self) -> Array:
        """Returns bool [n, station]."""
        return np.logical_or.reduceat(self._standing[1], self._layout.first_beam[:-1], axis=1)

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {self._layout.ues[ue]: row for row, ue in enumerate(self._standing[0].tolist())}

    def _lend(self, slot: int) -> dict[int, str]:
        """The policy may have no use for a station on trial, so each is lent a UE."""
        lent: dict[int, str] = {}
        for name in self.on_trial:
            rows = np.flatnonzero(self._may_use[:, self._layout.station_index[name]]).tolist()
            if free := [row for row in rows if row not in lent]:
                lent[free[slot % len(free)]] = name
        return lent

    def steering(self, slot: int, unsent: dict[str, Reassociation]) -> Steering:
        layout, index = self._layout, self._layout.station_index
        barred, counted = np.zeros(self._may_use.shape, np.bool_), self._standing[2].copy()
        room, tried = {name: layout.problem.caps[index[name]] for name in self.usable}, []

        def send(row: int, station: str) -> None:
            # Not counted, so that its low score there does not set the whole network exploring.
            barred[row], counted[row] = True, False
            barred[row, index[station]] = False
            room[station] -= 1

        for row, name in (lent := self._lend(slot)).items():
            send(row, name)
        for ue, record in unsent.items():
            if (row := self._row_of.get(ue, -1)) < 0 or row in lent:
                continue
            counted[row] &= not record.quiet
            if not (record.try_due or record.barred_until):
                continue
            its = [station for station in self.usable if self._may_use[row, index[station]]]
            if record.try_due and (station := record.station_to_try(its)) and room[station] > 0:
                send(row, station)
                tried.append(ue)
            else:
                barred[row, [index[station] for station in record.barred_from(its, slot)]] = True
        return Steering(barred, counted, tried)

    def context(self, slot: int, unsent: dict[str, Reassociation]) -> Context:
        ues, allowed, counted = self._standing
        if self.on_trial or unsent:
            barred, counted, _ = self.steering(slot, unsent)
            allowed = allowed & ~np.repeat(barred, self._layout.problem.beams, axis=1)
        return Context(slot, ues, allowed, counted, self._up, self._needs, self._roster.context)
