"""A policy as users hold it: arrays by UE go in, and each is checked."""

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.interface import Learner
from controller.policies.problem import Choice
from controller.solver.jit import Array, kernel
from shared.errors import InputError


@kernel
def _list_outcomes(beam: Array, rate: Array, acks: Array, counts: Array, outcomes: Array) -> int:
    """Fill in a row per served UE and return how many, or −1 for an arm that does not exist."""
    rows = 0
    for ue in range(len(beam)):
        if beam[ue] != -1:
            if not (0 <= beam[ue] < counts.shape[1] and 0 <= rate[ue] < counts.shape[2]):
                return -1
            outcomes[rows, 0], outcomes[rows, 1], outcomes[rows, 2] = ue, beam[ue], rate[ue]
            outcomes[rows, 3] = 1 if acks[ue] else 0
            rows += 1
    return rows


class Standalone:
    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._outcomes = np.empty((learner.problem.ues, 4), np.int64)

    def select(self) -> Choice:
        """Decide the next slot. It may be called again before that slot's `update`."""
        return self._learner.select()

    def update(self, choice: Choice, acks: ArrayLike) -> None:
        """Learn from `acks`, bool[ues]. A UE whose beam is −1 teaches nothing."""
        ues, beams, rates = self._learner.problem.arms
        beam = np.ascontiguousarray(choice.beam, np.int64)
        rate = np.ascontiguousarray(choice.rate_index, np.int64)
        acked = np.ascontiguousarray(acks, np.bool_)
        if not beam.shape == rate.shape == acked.shape == (ues,):
            raise InputError(
                f"beam, rate_index and acks need one entry for each of {ues} UEs; "
                f"their shapes are {beam.shape}, {rate.shape} and {acked.shape}"
            )
        rows = _list_outcomes(beam, rate, acked, self._learner.counts, self._outcomes)
        if rows < 0:
            raise InputError(f"beams run from 0 to {beams - 1}, rate indices from 0 to {rates - 1}")
        self._learner.observe(self._outcomes[:rows])
