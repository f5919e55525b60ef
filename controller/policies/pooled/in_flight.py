"""Keeps slots that are decided before the last one's feedback from all probing the same beam."""

from typing import NamedTuple

import numpy as np

from controller.policies.pooled.prior import neighbours, tie_breaks
from controller.policies.pooled.scores import CAUTIOUS, OPTIMISTIC
from controller.policies.pooled.tuning import Tuning
from controller.policies.problem import Problem
from controller.solver.jit import Array, fixed_types, kernel
from controller.solver.outcomes import BEAM, UE

_REMEMBERED_SLOTS = 64


class InFlight(NamedTuple):
    played: Array  # beams [UE, slot modulo _REMEMBERED_SLOTS]
    oldest: Array  # [UE] the first slot whose outcome may still come
    near: Array
    nearness: Array
    tie_break: Array  # [beam]
    discounted: Array  # scratch [UE, beam]


def new_in_flight(problem: Problem, tuning: Tuning) -> InFlight:
    near, nearness = neighbours(problem, tuning.crowding_beams)
    return InFlight(
        np.full((problem.ues, _REMEMBERED_SLOTS), -1),
        np.ones(problem.ues, np.int64),
        near,
        nearness * np.float32(tuning.crowding),
        tie_breaks(problem),
        np.zeros(problem.arms[:2], np.float32),
    )


@kernel
def settle(played: Array, oldest: Array, outcomes: Array, slot: int) -> None:
    """An outcome settles its slot, and the earlier ones, whose feedback is taken to be lost."""
    for row in range(len(outcomes)):
        ue = outcomes[row, UE]
        for past in range(max(oldest[ue], slot - _REMEMBERED_SLOTS + 1), slot + 1):
            if played[ue, past % _REMEMBERED_SLOTS] == outcomes[row, BEAM]:
                oldest[ue] = past + 1
                break


@fixed_types
@kernel
def discount(flight: InFlight, value: Array, doubt: Array, ceiling: Array, slot: int) -> None:
    """Optimistic scores, pulled towards the cautious ones by doubt and by unanswered probes."""
    played, oldest, near, nearness, tie_break, discounted = flight
    for ue in range(len(played)):
        for beam in range(discounted.shape[1]):
            bold = min(value[OPTIMISTIC, ue, beam], np.float32(ceiling[ue, beam]))
            doubted = doubt[ue, beam] * max(np.float32(0), bold - value[CAUTIOUS, ue, beam])
            discounted[ue, beam] = (bold - doubted) * tie_break[beam]
        for past in range(max(oldest[ue], slot - _REMEMBERED_SLOTS), slot):
            probe = played[ue, past % _REMEMBERED_SLOTS]
            for rank in range(near.shape[1] if probe >= 0 else 0):
                beam = near[probe, rank]
                hope = discounted[ue, beam] - value[CAUTIOUS, ue, beam]
                discounted[ue, beam] -= nearness[probe, rank] * hope
