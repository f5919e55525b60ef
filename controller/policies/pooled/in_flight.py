"""Keeps slots that are decided before the last one's feedback from all probing the same beam."""

from typing import NamedTuple

import numpy as np

from controller.policies.pooled.prior import neighbours
from controller.policies.pooled.tuning import Habits
from controller.policies.problem import Problem
from controller.solver.jit import Array, inner_kernel, kernel
from controller.solver.outcomes import BEAM, UE

_REMEMBERED_SLOTS = 64


class InFlight(NamedTuple):
    played: Array  # beams [UE, slot modulo _REMEMBERED_SLOTS]
    oldest: Array  # [UE] the first slot whose outcome may still come
    near: Array
    nearness: Array


def new_in_flight(problem: Problem, habits: Habits) -> InFlight:
    near, nearness = neighbours(problem, habits.crowding_beams)
    return InFlight(
        np.full((problem.ues, _REMEMBERED_SLOTS), -1),
        np.ones(problem.ues, np.int64),
        near,
        nearness * np.float32(habits.crowding),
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


@inner_kernel
def note_played(flight: InFlight, ue: int, beam: int, slot: int) -> None:
    flight.played[ue, slot % _REMEMBERED_SLOTS] = beam


@inner_kernel
def discount(flight: InFlight, cautious: Array, hopeful: Array, ue: int, slot: int) -> None:
    """Pull one UE's hopes towards its cautious scores, near each unanswered probe."""
    for past in range(max(flight.oldest[ue], slot - _REMEMBERED_SLOTS), slot):
        probe = flight.played[ue, past % _REMEMBERED_SLOTS]
        for rank in range(flight.near.shape[1] if probe >= 0 else 0):
            beam = flight.near[probe, rank]
            hopeful[beam] -= flight.nearness[probe, rank] * (hopeful[beam] - cautious[beam])
