"""The best assignment by SciPy: g* for the experiments, and the oracle for the fast matching."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from bs_emulator.air.beams import Array


def best_beams(scores: Array, beams: Sequence[int], caps: Sequence[int]) -> Array:
    """Each UE's beam, or −1, that maximises the sum of scores[UE, beam] ≥ 0 under station caps."""
    ues, station = len(scores), np.repeat(np.arange(len(beams)), beams)
    # A station's beams beyond its cap are taken up by stand-ins that outbid every UE.
    spare = [size - cap if cap < ues else 0 for size, cap in zip(beams, caps, strict=True)]
    if any(spare):
        at_home = np.repeat(np.arange(len(beams)), spare)[:, None] == station
        scores = np.vstack([scores, np.where(at_home, 1, -1) * (1 + 2 * scores.max(axis=1).sum())])
    rows, columns = linear_sum_assignment(scores, maximize=True)
    chosen = np.full(ues, -1)
    chosen[rows[rows < ues]] = columns[rows < ues]
    return chosen


def optimum(expected: Array, beams: Sequence[int], caps: Sequence[int]) -> float:
    """g* for expected[UE, beam, rate] = rate × ψ."""
    scores = expected.max(axis=2)
    chosen = best_beams(scores, beams, caps)
    return float((scores[np.arange(len(scores)), chosen] * (chosen >= 0)).mean())
