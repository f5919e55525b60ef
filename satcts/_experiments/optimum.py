"""The best assignment by SciPy: g* for the experiments, and the oracle for the fast matching."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from bs_emulator.air.beams import Array
from controller.policies.problem import Problem

_TINY = 1e-12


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


def best_shared_beams(scores: Array, beams: Sequence[int], caps: Sequence[int]) -> Array:
    """The same for Σ ln(score ÷ n), where a station's n UEs share its time and may share a beam."""
    first = np.cumsum([0, *beams])
    own = np.column_stack([a + scores[:, a:b].argmax(axis=1) for a, b in pairwise(first)])
    sizes = np.minimum(caps, len(scores))
    station = np.repeat(np.arange(len(beams)), sizes)
    place = np.concatenate([np.arange(size) for size in sizes])
    worth = np.log(np.take_along_axis(scores, own, axis=1) + _TINY)[:, station]
    rows, columns = linear_sum_assignment(xlogy(place + 1, place + 1) - xlogy(place, place) - worth)
    chosen = np.full(len(scores), -1)
    chosen[rows] = own[rows, station[columns]]
    return chosen


def optimum(expected: Array, problem: Problem) -> float:
    """g* for expected[UE, beam, rate] = rate × ψ. With time sharing, the fairest assignment's g."""
    scores = expected.max(axis=2)
    solve = best_shared_beams if problem.sharing == "time" else best_beams
    chosen = solve(scores, problem.beams, problem.caps)
    shares = problem.time_shares(chosen[None])[0]
    return float((scores[np.arange(len(scores)), chosen] * shares).mean())
