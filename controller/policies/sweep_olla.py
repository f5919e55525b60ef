"""sweep-olla: what 5G stacks do. Beams come from sweeps, and rates from an outer loop on ACKs.

The outer loop is that of Sampath, Kumar and Holtzman (VTC 1997). A NACK lowers the SNR's offset by
a step Δ, and an ACK raises it by Δ · BLER ÷ (1 − BLER), so it settles at the target BLER.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from controller.assign.table import ScoreTable
from controller.policies.interface import Policy
from controller.problem import Problem
from controller.records import RSRP, STRONGEST, UNMEASURED, UNSTATED, Array, Context
from controller.state_arrays import StateArray
from shared.rates import thresholds_db

_TIE_BREAK, _GOLDEN = 1e-5, 0.381966


class OllaParameters(NamedTuple):
    bler_target: float = 0.1
    nack_step_db: float = 0.5
    offset_limits_db: tuple[float, float] = -10.0, 5.0
    rsrp_offset_limits_db: tuple[float, float] = -40.0, 40.0  # The noise floor is then a guess.
    noise_dbm: float = -116.0  # thermal noise in a 120 kHz subcarrier, with a 7 dB noise figure
    # A count is of one rate, so a large one must not move the offset as far as its outcomes would.
    most_heeded: int = 10


def _last_sweep(measured: Array) -> Array:
    """Returns bool [UE, beam]: a station's latest sweep, and any reading since.

    Readings of no stated kind are a sweep if there are several. If such have only ever come one at
    a time, the latest stands for one.
    """
    slots = np.where(measured["quantity"] != UNMEASURED, measured["slot"], -1)
    ordered = np.sort(np.where(measured["kind"] == UNSTATED, slots, -1), axis=1)
    shared = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], -1).max(axis=1, initial=-1)
    swept = np.maximum(shared, np.where(measured["kind"] == STRONGEST, slots, -1).max(axis=1))
    since = np.where(swept >= 0, swept, ordered[:, -1])
    return np.asarray((slots >= 0) & (slots >= since[:, None]))


class SweepOlla(Policy):
    """Plays the best assignment on the last sweep, at the highest rate that SNR + offset allows.

    It ignores the target. A UE with no measured beam open to it is served blindly: it stays on
    one beam until the lowest rate fails there.
    """

    defaults = OllaParameters()
    uses_reports = True

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        ues, beams = self.totals.measured.shape
        self._bler_target = problem.bler_target or self.parameters.bler_target
        # The error curve is taken to be 1 dB wide.
        self._margin_db = round(-NormalDist().inv_cdf(self._bler_target), 4)
        self._needed_db = np.array(thresholds_db(problem.rates)) + self._margin_db
        self._order = np.argsort(self._needed_db)
        self._offset_db, self._guess = np.zeros(ues), np.arange(ues) % beams
        self._level_db = np.full((ues, beams), np.nan, np.float32)
        self._expected = np.zeros((ues, beams), np.float32)  # throughput
        self._table = ScoreTable(self._expected.copy(), np.zeros((ues, beams), np.int32))
        self._hop = next(n for n in range(int(_GOLDEN * beams), beams + 1) if np.gcd(n, beams) == 1)

    def _facts(self) -> dict[str, StateArray]:
        return super()._facts() | {
            "offset_db": StateArray(self._offset_db, ("ue",)),
            "guess": StateArray(self._guess, ("ue",), inherited=False),
        }

    def _refresh(self, relearn: bool) -> None:
        super()._refresh(relearn)
        self._read(np.arange(self.problem.ues))

    def _read(self, ues: Array) -> None:
        needed_db, rates = self._needed_db[self._order], self._rates[self._order]
        for station in range(len(self.problem.stations)):
            links = ues, self.problem.beams_of(station)
            measured = self.totals.measured[links]
            swept = _last_sweep(measured)
            level_db = measured["level_db"] - self.parameters.noise_dbm * (
                measured["quantity"] == RSRP
            )
            self._level_db[links] = np.where(swept, level_db, np.nan)
            # Beyond the ends of the rate table, the stronger beam is still the safer one.
            tilt = 1 + _TIE_BREAK * (level_db - needed_db[0])
            self._expected[links] = swept * np.interp(level_db, needed_db, rates) * tilt

    def _measure(self, reports: Array) -> None:
        super()._measure(reports)
        self._read(np.unique(reports["ue"]))

    def _decide(self, context: Context) -> tuple[str, Array]:
        ues, scores = context.ues, self._table.scores
        scores[ues] = self._expected[ues]
        scores[ues, self._guess[ues]] += _TIE_BREAK**2 * self._rates.min()
        rows, _ = self._assigner.solve(self._table, context)
        served, level_db = rows["beam"] >= 0, self._level_db[ues, rows["beam"]]
        blind = served & np.isnan(level_db)
        level_db = np.where(blind, self._needed_db.min(), level_db) + self._offset_db[ues]
        steps = np.searchsorted(self._needed_db[self._order], level_db, side="right")
        rows["rate"][served] = self._order[np.maximum(0, steps - 1)][served]
        return "blind" if blind.any() else "swept", rows

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        olla = self.parameters
        ack_step_db = olla.nack_step_db / (1 / self._bler_target - 1)
        for row in results[["ue", "beam", "rate", "acks", "sent", "adapted"]].tolist():
            ue, beam, rate, acks, sent, adapted = row
            nacks, (low, high) = sent - acks, olla.offset_limits_db
            step_db = acks * ack_step_db - nacks * olla.nack_step_db
            step_db /= max(1, sent / olla.most_heeded)
            if adapted and sent:  # The NACKs are then not of our rate, so it follows the station's.
                level_db = np.nan_to_num(self._level_db[ue, beam], nan=self._needed_db.min())
                gap_db = self._needed_db[rate] - level_db - self._offset_db[ue]
                step_db = gap_db * min(1, sent / olla.most_heeded)
            if np.isnan(self._level_db[ue, beam]):
                if self._expected[ue].any():  # It was only pushed off its beams for a while.
                    continue
                low, high = 0.0, float(np.ptp(self._needed_db)) + self._margin_db
                if nacks > acks and rate == self._order[0]:
                    self._guess[ue] = (beam + self._hop) % self.problem.arms[1]
                elif acks:
                    self._guess[ue] = beam
            elif self.totals.measured["quantity"][ue, beam] == RSRP:
                low, high = olla.rsrp_offset_limits_db
            self._offset_db[ue] = min(high, max(low, self._offset_db[ue] + step_db))
