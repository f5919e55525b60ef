"""sweep-olla: what a good 5G cell does, with 3GPP's names for its parts.

- Beams come from sweeps, through the layer 3 filter of TS 38.331, 5.5.3.2.
- A handover needs a margin that lasts for a time to trigger: event A3, of 5.5.4.4 there.
- A beam on which nothing arrives is given up, as in beam failure recovery (TS 38.321, 5.17).
- Rates come from CQI and an outer loop on ACKs (Sampath, Kumar and Holtzman, VTC 1997).
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from pydantic import Field

from controller.assign.handovers import Attachments, weigh_stations
from controller.assign.table import ScoreTable
from controller.policies.interface import Policy
from controller.policies.readings import interpreted, latest_reports
from controller.problem import Problem
from controller.records import RSRP, SERVING, STRONGEST, Array, Beliefs, Context
from controller.state_arrays import StateArray
from shared.kernels.jit import entry_point
from shared.network import Message
from shared.rates import thresholds_db

_TIE_BREAK, _GOLDEN = 1e-5, 0.381966
# A count is of one rate, so a large one must not move the offset as far as its outcomes would.
_MOST_HEEDED = 10
_UNREPORTED_DB = 3.0  # A beam that a sweep leaves out is taken to be so far under its weakest.
_NOISE_DB = 3.0  # A change of level beyond this is taken to be real.
_MOST_STRIKES = 6
_weigh_stations = entry_point(weigh_stations)


class OllaParameters(Message):
    """docs/policies.md explains each."""

    filter_weight: float = Field(default=0.8, gt=0, le=1)
    margin_db: float = Field(default=2, ge=0, le=100)
    trigger_reports: int = Field(default=3, ge=1, le=1000)
    cqi_weight: float = Field(default=0.3, gt=0, le=1)
    bler_target: float = Field(default=0.1, gt=0, lt=1)
    nack_step_db: float = Field(default=0.5, gt=0, le=30)
    failure_slots: int = Field(default=8, ge=1, le=10**6)
    noise_dbm: float = Field(default=-116, ge=-200, le=0)


class SweepOlla(Policy):
    """It ignores the target. A UE with no measured beam that works tries the others blindly."""

    defaults = OllaParameters()
    uses_reports = has_hysteresis = True

    def __init__(self, problem: Problem, parameters: Any = None) -> None:
        super().__init__(problem, parameters)
        ues, beams = shape = self.totals.measured.shape
        self._bler_target = problem.bler_target or self.parameters.bler_target
        # The error curve is taken to be 1 dB wide.
        margin_db = round(-NormalDist().inv_cdf(self._bler_target), 4)
        self._needed_db = np.array(thresholds_db(problem.rates)) + margin_db
        self._order = np.argsort(self._needed_db)
        self._ladder_db, self._station = self._needed_db[self._order], np.array(problem.station_of)
        self._swept_db, self._serving_db = np.full((2, *shape), np.nan)  # Both are filtered.
        # The outer loop's, on a measured beam and on another; and both as at the latest ACK.
        self._offset_db, self._acked_offset_db = np.zeros((2, ues, 2))
        # `_silent` counts slots with no ACK, and `_strikes` a beam's failures since its last.
        self._silent, self._guess = np.zeros(ues, np.int64), np.arange(ues) % beams
        self._strikes, self._barred_until = np.zeros((2, *shape), np.int64)
        # Reports in a row in which a station has led by the margin, and whether one has just come.
        # A station's first report decides by itself, as when a UE selects its cell.
        self._leads = np.full((ues, len(problem.stations)), self.parameters.trigger_reports - 1)
        self._is_fresh = np.zeros(self._leads.shape, np.bool_)
        self._expected = np.zeros(shape, np.float32)  # throughput
        self._table = ScoreTable(np.zeros(shape, np.float32), np.zeros(shape, np.int32))
        self._hop = next(n for n in range(int(_GOLDEN * beams), beams + 1) if np.gcd(n, beams) == 1)

    def beliefs_of(self, ues: slice) -> Beliefs:
        level_db = self._swept_db[ues].copy()
        return Beliefs("snr", level_db, np.full(level_db.shape, np.nan))

    def _beliefs(self) -> dict[str, StateArray]:
        return {
            "swept_db": StateArray(self._swept_db, ("ue", "beam")),
            "serving_db": StateArray(self._serving_db, ("ue", "beam")),
            "offsets_db": StateArray(self._offset_db, ("ue",)),
            "acked_offsets_db": StateArray(self._acked_offset_db, ("ue",)),
            "silent": StateArray(self._silent, ("ue",)),
            "strikes": StateArray(self._strikes, ("ue", "beam")),
            "barred_until": StateArray(self._barred_until, ("ue", "beam")),
            "leads": StateArray(self._leads, ("ue", "station")),
            "is_fresh": StateArray(self._is_fresh, ("ue", "station")),
        }

    def _facts(self) -> dict[str, StateArray]:
        return super()._facts() | {"guess": StateArray(self._guess, ("ue",), inherited=False)}

    def _refresh(self, relearn: bool) -> None:
        super()._refresh(relearn)
        self._expected[:] = self._throughput(self._swept_db)
        for reports in latest_reports(self.totals) if relearn else ():
            self._measure(reports)

    def _measure(self, reports: Array) -> None:
        super()._measure(reports)
        reports = interpreted(reports, self.problem)
        reports["level_db"] -= self.parameters.noise_dbm * (reports["quantity"] == RSRP)
        if (is_serving := reports["kind"] == SERVING).any():
            ues, beams, level_db = (reports[n][is_serving] for n in ("ue", "beam", "level_db"))
            level_db = _filtered(self._serving_db[ues, beams], level_db, self.parameters.cqi_weight)
            self._serving_db[ues] = np.nan
            self._serving_db[ues, beams] = level_db
        if not is_serving.all():
            self._take_sweeps(reports[~is_serving])

    def _take_sweeps(self, reports: Array) -> None:
        ues, row = np.unique(reports["ue"], return_inverse=True)
        before, station = self._swept_db[ues], self._station[reports["beam"]]
        weakest = np.full((len(ues), len(self.problem.stations)), np.nan)
        sweep = reports["kind"] == STRONGEST
        np.fmin.at(weakest, (row[sweep], station[sweep]), reports["level_db"][sweep])
        read = np.minimum(before, weakest[:, self._station] - _UNREPORTED_DB)
        read[row, reports["beam"]] = reports["level_db"]
        self._swept_db[ues] = _filtered(before, read, self.parameters.filter_weight)
        self._expected[ues] = self._throughput(self._swept_db[ues])
        # A fall that the sweep now shows is no longer the outer loop's to make up for.
        fall_db = (before - self._swept_db[ues])[np.arange(len(ues)), self._guess[ues]]
        owed_db = np.maximum(0, -self._offset_db[ues, 0])
        self._offset_db[ues, 0] += np.minimum(owed_db, np.where(fall_db > _NOISE_DB, fall_db, 0))
        self._is_fresh[reports["ue"], station] = True

    def _throughput(self, level_db: Array) -> Array:
        # Beyond the ends of the rate table, the stronger beam is still the safer one.
        tilt = 1 + _TIE_BREAK * (level_db - self._ladder_db[0])
        expected = np.interp(level_db, self._ladder_db, self._rates[self._order]) * tilt
        return np.asarray(np.fmax(0, expected))

    def _score(self, ues: Array, expected: Array, slot: int) -> None:
        self._table.scores[ues] = expected * (self._barred_until[ues] <= slot)

    def _levels_db(self, ues: Array, beams: Array) -> Array:
        """Returns the CQI, which sweeps carry over to other beams; or else the sweep's level."""
        swept_db, serving_db = self._swept_db[ues, beams], self._serving_db[ues]
        if np.isnan(serving_db).all():
            return np.asarray(swept_db)
        above_sweep = np.fmax.reduce(serving_db - self._swept_db[ues], axis=1)
        own_db = serving_db[np.arange(len(ues)), beams]
        return np.asarray(np.where(np.isnan(own_db), swept_db + np.nan_to_num(above_sweep), own_db))

    def _decide(self, context: Context) -> tuple[str, Array]:
        self._score(ues := context.ues, self._expected[ues], context.slot)
        self._table.scores[ues, self._guess[ues]] += _TIE_BREAK**2 * self._rates.min()
        rows, _ = self._assigner.solve(self._table, context)
        served, level_db = rows["beam"] >= 0, self._levels_db(ues, rows["beam"])
        blind = np.isnan(level_db)
        level_db = np.where(blind, self._ladder_db[0], level_db) + self._offset_db[ues, blind + 0]
        steps = np.searchsorted(self._ladder_db, level_db, side="right") - 1
        # Only every other slot falls back, since the lowest rate may be the one that is broken.
        silent = self._silent[ues]
        steps[(silent >= self.parameters.failure_slots) & (silent % 2 == 0)] = 0
        rows["rate"][served] = self._order[np.maximum(0, steps)][served]
        return "blind" if (blind & served).any() else "swept", rows

    def _review_handovers(self, table: Attachments, rows: Array, slot: int) -> None:
        ues, p = rows["ue"], self.parameters
        attached, fresh = table.attached[ues], self._is_fresh[ues]
        if fresh.any():
            handicap_db = p.margin_db * ~attached[:, self._station]
            self._score(ues, self._throughput(self._swept_db[ues] - handicap_db), slot)
            _weigh_stations(table, self._table.scores, rows)
            here = (table.prospects[ues] * attached).sum(axis=1, keepdims=True)
            leads = (self._leads[ues] + 1) * (table.prospects[ues] > here)
            self._leads[ues], self._is_fresh[ues] = np.where(fresh, leads, self._leads[ues]), False
        self._leads[ues] *= ~attached
        # With no measured beam that works, it may go anywhere at once.
        has_failed = self._silent[ues] >= p.failure_slots
        has_failed |= (rows["beam"] >= 0) & np.isnan(self._swept_db[ues, rows["beam"]])
        table.may_join[ues] = (self._leads[ues] >= p.trigger_reports) | has_failed[:, None]

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        results = self._without_gaps(results)
        results = results[results["sent"] > 0]
        levels_db = self._levels_db(results["ue"], results["beam"]).tolist()
        rows = results[["slot", "ue", "beam", "rate", "acks", "sent", "adapted"]].tolist()
        for level_db, (slot, ue, beam, rate, acks, sent, adapted) in zip(
            levels_db, rows, strict=True
        ):
            loop = ue, int(is_blind := level_db != level_db)
            above_db = (self._ladder_db[0] if is_blind else level_db) + self._offset_db[loop]
            if adapted:  # The NACKs are then not of our rate, so it follows the station's.
                self._offset_db[loop] += (self._needed_db[rate] - above_db) * min(
                    1, sent / _MOST_HEEDED
                )
            else:
                self._offset_db[loop] += self._step_db(above_db, acks, sent)
            if acks:
                self._silent[ue] = self._strikes[ue, beam] = 0
                self._guess[ue], self._acked_offset_db[ue] = beam, self._offset_db[ue]
            elif self._barred_until[ue, beam] <= slot:
                self._note_silence(slot, ue, beam, adapted or rate == self._order[0])

    def _step_db(self, level_db: float, acks: int, sent: int) -> float:
        """The offset does not wind up beyond the table's ends, where it would change nothing."""
        odds = self._bler_target / (1 - self._bler_target)
        steps = (acks * odds - (sent - acks)) / max(1, sent / _MOST_HEEDED)
        if steps > 0 and level_db < self._ladder_db[0]:  # The lowest rate works, after all.
            return float(self._ladder_db[0] - level_db + steps * self.parameters.nack_step_db)
        is_idle = level_db >= self._ladder_db[-1] if steps > 0 else level_db < self._ladder_db[0]
        return 0.0 if is_idle else float(steps * self.parameters.nack_step_db)

    def _note_silence(self, slot: int, ue: int, beam: int, is_at_lowest: bool) -> None:
        """After `failure_slots` the lowest rate is tried. After as many more, the beam fails."""
        self._silent[ue] += 1
        patience = self.parameters.failure_slots
        if is_at_lowest and (
            self._silent[ue] >= 2 * patience or np.isnan(self._swept_db[ue, beam])
        ):
            self._strikes[ue, beam] = strikes = min(_MOST_STRIKES, self._strikes[ue, beam] + 1)
            self._barred_until[ue, beam] = slot + (patience << strikes)
            self._offset_db[ue] = self._acked_offset_db[ue]
            self._guess[ue] = (self._guess[ue] + self._hop * (self._guess[ue] == beam)) % len(
                self._station
            )


def _filtered(before: Array, read: Array, weight: float) -> Array:
    """It lags a large change only so far. Where one of the two is NaN, it returns the other."""
    mixed = read + ((1 - weight) * (before - read)).clip(-_NOISE_DB, _NOISE_DB)
    return np.where(np.isnan(mixed), np.fmax(before, read), mixed)
