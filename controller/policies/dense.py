"""Converts between records and the arrays by UE that users and emulated channels work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.levels import believable
from controller.problem import Problem
from controller.records import NEED, REPORT, RESULT, SNR, UNSERVED, UNSTATED, Action, Array, Context
from shared.errors import InputError
from shared.kernels.jit import entry_point
from shared.limits import MAX_LEVEL_DB


@dataclass(slots=True)
class Choice:
    """It is one slot's decision.

    `beam` and `rate_index` are int[ues]. `beam` indexes the stations' codebooks laid end to end,
    and is −1 for a UE that is not served.
    """

    beam: NDArray[np.int64]
    rate_index: NDArray[np.int64]
    phase: str = "custom"
    # From 1. With 0, its feedback is taken to be the latest slot's.
    slot: int = field(default=0, kw_only=True, compare=False, repr=False)
    # Under time sharing, float[ues]: each UE's share of the slot.
    time_share: NDArray[np.float64] | None = field(
        default=None, kw_only=True, compare=False, repr=False
    )


@entry_point
def _spread(rows: Array, chosen: Array) -> None:
    for ue in range(chosen.shape[1]):
        chosen[0, ue] = chosen[1, ue] = UNSERVED
    for row in rows:
        chosen[0, row["ue"]], chosen[1, row["ue"]] = row["beam"], row["rate"]


@entry_point
def _list_results(
    slot: int,
    beam: Array,
    rate: Array,
    counts: Array,
    adapted: bool,
    station_of: Array,
    rates: int,
    out: Array,
) -> int:
    """Returns how many rows it has filled in, or −1 for an arm that does not exist."""
    rows = 0
    for ue in range(len(beam)):
        if beam[ue] != UNSERVED:
            if not (0 <= beam[ue] < len(station_of) and 0 <= rate[ue] < rates):
                return -1
            row = out[rows]
            row["slot"], row["station"], row["ue"] = slot, station_of[beam[ue]], ue
            row["beam"], row["rate"] = beam[ue], rate[ue]
            row["acks"], row["sent"] = counts[0, ue], counts[1, ue]
            row["adapted"] = adapted
            rows += counts[1, ue] > 0
    return rows


class Dense:
    """It serves one problem, whose UEs are all active unless a mask allows them nothing."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._station_of = problem, np.array(problem.station_of)
        self._up = np.ones(len(problem.stations), np.bool_)
        self._allowed = self._everything = np.ones(problem.arms[:2], np.bool_)
        self._masks = np.arange(problem.ues), self._everything, np.ones(problem.ues, np.bool_)
        self._needs = self._all_needs = np.array([*problem.needs], NEED) if problem.needs else None
        self.ue_context: Mapping[str, Mapping[str, Any]] = {}
        self._counts = np.zeros((2, problem.ues), np.int64)
        self._results = np.zeros(problem.ues, RESULT)

    def context(self, slot: int, allowed: Array | None = None) -> Context:
        """Takes bool [UE, beam], which must not be changed later, or None to allow everything."""
        allowed = self._everything if allowed is None else allowed
        if allowed is not self._allowed and not np.array_equal(allowed, self._allowed):
            ues = np.flatnonzero(allowed.any(axis=1))
            self._masks = ues, allowed[ues], np.ones(len(ues), np.bool_)
            self._needs = None if self._all_needs is None else self._all_needs[ues]
        self._allowed = allowed
        return Context(slot, *self._masks, self._up, self._needs, self.ue_context)

    def choice(self, action: Action) -> Choice:
        _spread(action.rows, chosen := np.empty((2, self._problem.ues), np.int64))
        choice = Choice(chosen[0], chosen[1], action.phase, slot=action.slot)
        if action.packed_shares:
            choice.time_share = np.zeros(self._problem.ues)
            choice.time_share[action.rows["ue"]] = action.time_shares
        elif self._problem.sharing == "time":
            choice.time_share = self._problem.time_shares(chosen[:1])[0]
        return choice

    def results(
        self,
        slot: int,
        beam: Array,
        rate: Array,
        acks: Array | int,
        sent: Array | int,
        adapted: bool = False,
    ) -> bytes:
        """Packs a RESULT for each UE that was sent anything. `beam` and `rate` are int64 [UE]."""
        counts, (_, beams, rates) = self._counts, self._problem.arms
        counts[0], counts[1] = acks, sent
        rows = _list_results(
            slot, beam, rate, counts, adapted, self._station_of, rates, self._results
        )
        if rows < 0:
            raise InputError(f"beams run from 0 to {beams - 1}, rate indices from 0 to {rates - 1}")
        return self._results[:rows].tobytes()


def snr_reports(slot: int, snr_db: Array, kind: int = UNSTATED) -> Array:
    """Returns REPORT [row] for snr_db[UE, beam], which is NaN where nothing was measured."""
    ues, beams = np.nonzero(~np.isnan(snr_db))
    reports = np.empty(len(ues), REPORT)
    reports["ue"], reports["beam"], reports["slot"], reports["quantity"] = ues, beams, slot, SNR
    reports["kind"] = kind
    reports["level_db"] = snr_db[ues, beams].astype(float).clip(-MAX_LEVEL_DB, MAX_LEVEL_DB)
    return believable(reports)
