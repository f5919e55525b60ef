"""The best assignment by SciPy: g* for the experiments, and the oracle for the fast matching."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.problem import Problem

_TINY = 1e-12
# While UEs move, the beams that a search found are kept so long, at each slot's best rates.
_SEARCH_EVERY_SLOTS = 20


def best_beams(scores: Array, beams: Sequence[int], caps: Sequence[int]) -> Array:
    """Returns the beams, or −1, that maximise Σ scores[UE, beam] ≥ 0 under stations' caps."""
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
    """Does the same for Σ ln(score ÷ n), where a station's n UEs share its time and beams."""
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


def _best_apart(scores: Array, problem: Problem) -> Array:
    solve = best_shared_beams if problem.sharing == "time" else best_beams
    return solve(scores, problem.beams, problem.caps)


def _each_at_best(scores: Array, problem: Problem) -> Array:
    """Returns each UE's throughput for scores[UE, beam] = rate × ψ, fairest under time sharing."""
    chosen = _best_apart(scores, problem)
    shares = problem.time_shares(chosen[None])[0]
    return np.asarray(scores[np.arange(len(scores)), chosen] * shares)


class Oracle:
    """Knows every channel, and serves the busy UEs. It pays for no sweep.

    Where beams interfere the best assignment cannot be had, and a local search stands in for it:
    one UE after another takes the beam that is best for all, until none gains by a change. It
    starts from the best assignment without interference, and judges by unfaded SINRs.
    """

    def __init__(self, world: World, problem: Problem) -> None:
        self._world, self._problem = world, problem
        self._station = np.repeat(np.arange(len(problem.beams)), problem.beams)
        self._busy: Array = np.zeros(0)
        self._beam: Array = np.zeros(0)
        self._valid, self._searched, self._each = range(0), 0, np.zeros(problem.ues)

    def throughput(self, slot: int) -> float:
        """Returns g*, the mean over the UEs that are busy."""
        each = self.by_ue(slot)[self._busy]
        return float(each.mean()) if len(each) else 0.0

    def by_ue(self, slot: int) -> Array:
        world, busy = self._world, self._world.busy(slot)
        same_ues = np.array_equal(busy, self._busy)
        if same_ues and slot in self._valid:
            return self._each
        self._busy, self._valid = busy, range(slot, int(min(world.next_change(slot), 2**62)))
        self._each = np.zeros(len(busy))
        if busy.any() and not world.air.radio.interference:
            self._each[busy] = _each_at_best(world.best_throughput(slot)[busy], self._problem)
        elif busy.any():
            if not (same_ues and 0 <= slot - self._searched < _SEARCH_EVERY_SLOTS):
                self._beam, self._searched = self._search(slot), slot
            rates = np.arange(len(self._problem.rates))[:, None]
            beams, rates = np.broadcast_arrays(self._beam, rates)
            worth = world.throughput(slot, beams, rates).max(axis=0)
            self._each = worth * self._problem.time_shares(beams[:1])[0]
        return self._each

    def _search(self, slot: int) -> Array:
        beam = np.full(self._problem.ues, -1)
        beam[self._busy] = _best_apart(self._world.best_throughput(slot)[self._busy], self._problem)
        before = np.zeros(0)
        while not np.array_equal(before, beam):
            before = beam
            for ue in np.flatnonzero(beam >= 0).tolist():
                beam = self._best_change(slot, beam, ue)
        return beam

    def _best_change(self, slot: int, beam: Array, ue: int) -> Array:
        problem, world = self._problem, self._world
        others = np.delete(beam, ue)[np.delete(beam, ue) >= 0]
        load = np.bincount(self._station[others], minlength=len(problem.beams))
        free = (load < problem.caps)[self._station]
        free[others] &= problem.sharing == "time"
        options = np.tile(beam, (1 + free.sum(), 1))
        options[1:, ue] = np.flatnonzero(free)
        sinr = world.snr(slot)[np.arange(len(beam)), options] / world.noise_rise(slot, options)
        each = (world.worth_of(sinr) * problem.time_shares(options))[:, beam >= 0]
        total = (np.log(each + _TINY) if problem.sharing == "time" else each).sum(axis=1)
        return options[total.argmax()] if total.max() > total[0] + 1e-9 else beam
