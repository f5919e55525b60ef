"""Predicts a link's next report from its last few, by recursive least squares.

It works on powers, not on dB. A fading channel's power holds no frequency above twice the Doppler
shift, so reports that are frequent and clean can be extrapolated almost exactly. Any others are
better left to the filters, and the forecast's own recent error says which is the case.
"""

import math

import numpy as np
from numpy.typing import NDArray

from shared.kernels.jit import entry_point

Floats = NDArray[np.float64]
_MOST_AHEAD = 8  # reports
# The weights' first covariance, which is wide. Forgetting never raises it further than this.
_PRIOR_VARIANCE = 1000.0
# One miss counts as 5 dB at most, and the error is a mean over about 20.
_WORST_MISS_DB, _ERROR_STEP = 5.0, 0.05


@entry_point
def _learn(powers: Floats, fit: Floats, ahead: int, forgetting: float) -> tuple[float, float]:
    """Fits the newest power to those `ahead` reports before. Returns what it foretold, and next.

    `powers` has the newest first. `fit` has the weights' covariance, the weights, and a spare row.
    """
    taps = fit.shape[1]
    weights, gain, past = fit[taps], fit[taps + 1], powers[ahead:]
    # A power's error grows with the power, so each sample is weighed by the level around it.
    foretold, scale = 0.0, powers[0]
    for i in range(taps):
        foretold += weights[i] * past[i]
        scale += past[i]
    spread, trace = (scale / (taps + 1)) ** 2, 0.0
    for i in range(taps):
        gain[i] = 0.0
        for j in range(taps):
            gain[i] += fit[i, j] * past[j]
        spread += past[i] * gain[i]
        trace += fit[i, i]
    kept, following = forgetting if trace < taps * _PRIOR_VARIANCE else 1.0, 0.0
    for i in range(taps):
        weights[i] += gain[i] * (powers[0] - foretold) / spread
        following += weights[i] * powers[i]
        for j in range(taps):
            fit[i, j] = (fit[i, j] - gain[i] * gain[j] / spread) / kept
    return foretold, following


def _decibels(power: float, near: float) -> float:
    """A linear forecast can be negative, so it is kept within 10 dB below a known power."""
    return 10 * math.log10(power if power > near / 10 else near / 10)


class Forecast:
    def __init__(self, taps: int, memory_reports: float) -> None:
        self._forgetting, self._powers = 1 - 1 / memory_reports, np.zeros(taps + _MOST_AHEAD)
        self._fit = np.vstack([_PRIOR_VARIANCE * np.eye(taps), np.eye(1, taps), np.zeros(taps)])
        self._reported_slot = -1
        self.slot, self.snr_db, self.variance = -1, 0.0, _WORST_MISS_DB**2

    def take_report(self, slot: int, snr_db: float, next_slot: int) -> None:
        """Foretells the first report of `next_slot` or later, if reports keep their pace."""
        if (period := slot - self._reported_slot) <= 0:
            return
        powers, power = self._powers, 10 ** (snr_db / 10)
        powers[1:] = powers[:-1] if powers[0] else power
        powers[0], self._reported_slot = power, slot
        ahead = min(max(1, math.ceil((next_slot - slot) / period)), _MOST_AHEAD)
        foretold, following = _learn(powers, self._fit, ahead, self._forgetting)
        miss_db = min(_WORST_MISS_DB, abs(snr_db - _decibels(foretold, float(powers[ahead]))))
        self.variance += _ERROR_STEP * (miss_db**2 - self.variance)
        self.slot, self.snr_db = slot + ahead * period, _decibels(following, power)
