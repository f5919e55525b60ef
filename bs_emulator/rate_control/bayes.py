"""bayes: tracks a link's SNR from its ACKs and reports, and picks the MCS with the most bits."""

import math
from bisect import insort
from collections.abc import Callable, Sequence
from operator import itemgetter

import numpy as np

from bs_emulator.rate_control.filters import (
    LEVEL,
    OFFSET,
    Filters,
    best_mcs,
    take_new_beam,
    take_report,
    take_result,
)
from bs_emulator.rate_control.forecast import Forecast
from bs_emulator.rate_control.modes import BayesParameters, new_filters
from shared.rates import MARGIN_AT_10_PERCENT_DB, PLAUSIBLE_SNR_DB, thresholds_db

# A report or a change of beam: its slot, the function that takes it, and its SNR in dB.
_Event = tuple[int, Callable[[Filters, int, float], None], float]
_MOST_WAITING = 4
# How far the NACKs may fall below or rise above a BLER target's, in units of `bler_nacks`.
_LEAST_EXCESS, _MOST_EXCESS = -4, 5
# A NACK's first price, in top rates ÷ the BLER target. It suits an SNR that is known to a few dB.
_FIRST_PRICE = 0.04


class Bayes:
    """The filters stand at the slot of the latest result, since results come late.

    Events of later slots wait for the results before them. Meanwhile `select` applies them to a
    copy of the filters.
    """

    Parameters = BayesParameters

    def __init__(
        self, rates: Sequence[float], bler_target: float | None, parameters: BayesParameters
    ) -> None:
        self._parameters, self._bler_target = parameters, bler_target
        self._thresholds_db = levels = thresholds_db(rates)
        rows = zip(range(len(rates)), rates, levels, strict=True)
        self._table = np.array(sorted(rows, key=itemgetter(1), reverse=True), float)
        self._filters = new_filters(parameters, (min(levels) + max(levels)) / 2)
        self._copy = self._filters.copy()
        self._numbers = self._filters.view(float), self._copy.view(float)  # They copy faster so.
        self._forecast = Forecast(parameters.forecast_taps, parameters.forecast_reports)
        self._slot = self._beam_slot = self._selected_slot = 0
        self._waiting: list[_Event] = []
        self._results: list[tuple[int, float, bool]] = []  # since the last `select`
        self._bias_db: float | None = None  # It is taken off every report.
        self._optimism, self._excess = parameters.optimism, 0.0
        self._first_price = _FIRST_PRICE * max(rates) / bler_target if bler_target else 0.0
        self._nack_price = self._first_price

    def _take_first_waiting(self) -> None:
        slot, take, snr_db = self._waiting.pop(0)
        take(self._filters, slot - self._slot, snr_db)
        self._slot = max(self._slot, slot)
        if take is take_new_beam:
            self._beam_slot = slot

    def _queue(self, event: _Event) -> None:
        insort(self._waiting, event, key=itemgetter(0))
        if len(self._waiting) > _MOST_WAITING:
            self._take_results()
        if len(self._waiting) > _MOST_WAITING:
            self._take_first_waiting()

    def _begin_reports(self, snr_db: float) -> float:
        """Until now only level + offset had a meaning. Returns the bias of reports like this."""
        regroup, apart = np.eye(3), np.zeros(3)
        regroup[[LEVEL, OFFSET], OFFSET], apart[[LEVEL, OFFSET]] = (1, 0), (1, -1)
        filters, p = self._filters, self._parameters
        is_snr = PLAUSIBLE_SNR_DB[0] <= snr_db <= PLAUSIBLE_SNR_DB[1]
        doubt = (p.guess_db if is_snr else p.jump_db) ** 2 * np.outer(apart, apart)
        filters["mean"] = filters["mean"] @ regroup.T
        filters["covariance"] = regroup @ filters["covariance"] @ regroup.T + doubt
        return 0.0 if is_snr else snr_db - float(filters["weight"] @ filters["mean"][:, LEVEL])

    def report(self, slot: int, snr_db: float) -> None:
        if self._bias_db is None:
            self._bias_db = self._begin_reports(snr_db)
        self._queue((slot, take_report, snr_db - self._bias_db))
        self._forecast.take_report(slot, snr_db - self._bias_db, self._selected_slot + 1)

    def restart(self, slot: int, mcs: int) -> None:
        """The fade, the reports' offset and the channel's mode are taken to stay."""
        self._queue((slot, take_new_beam, self._thresholds_db[mcs] + MARGIN_AT_10_PERCENT_DB))
        self._forecast.slot = -1

    def _take_results(self) -> None:
        """A result says most about the offset once the report of its slot has been taken."""
        for slot, threshold_db, ack in self._results:
            while self._waiting and self._waiting[0][0] <= slot:
                self._take_first_waiting()
            if slot >= self._beam_slot:
                take_result(self._filters, slot - self._slot, threshold_db, ack)
            if slot > self._slot:
                self._slot = slot
        self._results.clear()

    def select(self, slot: int) -> int:
        self._take_results()
        filters, since, forecast = self._filters, self._slot, self._forecast
        if self._waiting:
            filters, self._numbers[1][:] = self._copy, self._numbers[0]
            for its_slot, take, snr_db in self._waiting:
                if its_slot > slot:
                    break
                take(filters, its_slot - since, snr_db)
                since = max(since, its_slot)
        self._selected_slot = slot
        doubt = forecast.variance if forecast.slot == slot else math.inf
        return best_mcs(
            filters,
            slot - since,
            forecast.snr_db,
            doubt,
            self._table,
            self._optimism,
            self._nack_price,
        )

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        self._results.append((slot, self._thresholds_db[mcs], ack))
        if target := self._bler_target:
            # The model may be wrong, so the NACKs that really came raise or lower their price.
            excess = self._excess + ((not ack) - target) / self._parameters.bler_nacks
            self._excess = min(max(excess, _LEAST_EXCESS), _MOST_EXCESS)
            self._nack_price = self._first_price * math.exp(self._excess)
