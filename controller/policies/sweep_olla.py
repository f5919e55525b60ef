"""sweep-olla: what 5G stacks do. Beams come from sweeps, and rates from an outer loop on ACKs."""

import numpy as np

from controller.policies.base import BasePolicy
from controller.policies.interface import RSRP, UNMEASURED, Kept, Learner, State
from controller.policies.problem import Problem
from controller.solver.jit import Array
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE
from controller.solver.table import match_table
from shared.rates import thresholds_db

# The loop aims at 10% errors, which a curve 1 dB wide has this far above its midpoint.
_MARGIN_DB = 1.2816
_NACK_DB, _ACK_DB = -0.5, 0.5 / 9
_LIMITS_DB, _LIMITS_WITHOUT_SNR_DB = (-10.0, 5.0), (-40.0, 40.0)
# A count is of one rate, so a large one must not move the offset as far as its outcomes would.
_MOST_HEEDED = 10
# Thermal noise in a 120 kHz subcarrier, with a noise figure of 7 dB.
_NOISE_DBM = -116.0
_TIE_BREAK, _GOLDEN = 1e-5, 0.381966


def _last_sweep(measured: Array) -> Array:
    """bool[UE, beam], for one station: its latest report of several beams, and any reading since.

    If it has only ever reported one beam at a time, the latest of those.
    """
    slots = np.where(measured["kind"] != UNMEASURED, measured["slot"], -1)
    ordered = np.sort(slots, axis=1)
    shared = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], -1).max(axis=1, initial=-1)
    since = np.where(shared >= 0, shared, ordered[:, -1])
    return np.asarray((slots >= 0) & (slots >= since[:, None]))


class SweepOlla(BasePolicy):
    """The best assignment on the last sweep, at the highest rate that SNR + offset allows.

    It ignores the target. A UE with no measured beam open to it is served blindly: it stays on
    one beam until the lowest rate fails there.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        ues, beams, _ = problem.arms
        self._needed_db = np.array(thresholds_db(problem.rates)) + _MARGIN_DB
        self._order = np.argsort(self._needed_db)
        self._offset_db, self._guess = np.zeros(ues), np.arange(ues) % beams
        self._level_db, self._worth = np.zeros((2, ues, beams), np.float32)
        self._no_rates = np.zeros((ues, beams), np.int32)
        self._hop = next(n for n in range(int(_GOLDEN * beams), beams + 1) if np.gcd(n, beams) == 1)
        self._recount()

    def _recount(self) -> None:
        self._read(np.arange(self.problem.ues))

    def _read(self, ues: Array) -> None:
        needed_db, rates = self._needed_db[self._order], self._rates[self._order]
        for station in range(len(self.problem.stations)):
            links = ues, self.problem.beams_of(station)
            measured = self.measured[links]
            swept = _last_sweep(measured)
            level_db = measured["level_db"] - _NOISE_DBM * (measured["kind"] == RSRP)
            self._level_db[links] = np.where(swept, level_db, np.nan)
            # Beyond the ends of the rate table, the stronger beam is still the safer one.
            tilt = 1 + _TIE_BREAK * (level_db - needed_db[0])
            self._worth[links] = swept * np.interp(level_db, needed_db, rates) * tilt

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        super().measure(ues, beams, readings)
        self._read(np.unique(ues))

    def _decide(self, chosen: Array) -> str:
        ues, scores = np.arange(self.problem.ues), self._worth.copy()
        scores[ues, self._guess] += _TIE_BREAK**2 * self._rates.min()
        match_table(self._matching, scores, self._no_rates, chosen)
        served, level_db = chosen[0] >= 0, self._level_db[ues, chosen[0]]
        blind = served & np.isnan(level_db)
        level_db = np.where(blind, self._needed_db.min(), level_db) + self._offset_db
        steps = np.searchsorted(self._needed_db[self._order], level_db, side="right")
        chosen[1, served] = self._order[np.maximum(0, steps - 1)][served]
        return "blind" if blind.any() else "swept"

    def _learn(self, outcomes: Array) -> None:
        for ue, beam, rate, acks, nacks in outcomes[:, [UE, BEAM, RATE, ACKS, NACKS]].tolist():
            self.counts[ue, beam, rate] += nacks, acks
            step_db = (acks * _ACK_DB + nacks * _NACK_DB) / max(1, (acks + nacks) / _MOST_HEEDED)
            low, high = _LIMITS_DB
            if np.isnan(self._level_db[ue, beam]):
                if self._worth[ue].any():  # It was only pushed off its beams for a while.
                    continue
                low, high = 0.0, float(np.ptp(self._needed_db)) + _MARGIN_DB
                if nacks > acks and rate == self._order[0]:
                    self._guess[ue] = (beam + self._hop) % self.problem.arms[1]
                elif acks:
                    self._guess[ue] = beam
            elif self.measured["kind"][ue, beam] == RSRP:
                low, high = _LIMITS_WITHOUT_SNR_DB
            self._offset_db[ue] = min(high, max(low, self._offset_db[ue] + step_db))

    def state(self) -> State:
        return super().state() | {"offset_db": self._offset_db, "guess": self._guess}

    def inherit(self, old: Learner, kept: Kept) -> None:
        super().inherit(old, kept)
        if isinstance(old, SweepOlla):
            self._offset_db[list(kept.ues)] = old._offset_db[list(kept.ues.values())]
