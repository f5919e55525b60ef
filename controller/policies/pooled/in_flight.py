"""Keeps slots that are decided before the last one's feedback from all probing the same beam."""

from typing import NamedTuple

import numpy as np

from controller.policies.pooled.parameters import Common
from controller.policies.pooled.prior import neighbours
from controller.problem import Problem
from controller.records import Array
from shared.kernels.jit import inner_kernel

_REMEMBERED_SLOTS = 64


class InFlight(NamedTuple):
    played: Array  # [UE, slot modulo _REMEMBERED_SLOTS, (slot, beam)]
    oldest: Array  # [UE] the first slot whose result may still come
    near: Array  # beams [beam, rank]
    nearness: Array  # [beam, rank]: the share of their promise that a probe takes away


def new_in_flight(problem: Problem, common: Common) -> InFlight:
    near, nearness = neighbours(problem, common.crowding_beams)
    played = np.full((problem.ue_rows, _REMEMBERED_SLOTS, 2), -1)
    oldest = np.ones(problem.ue_rows, np.int64)
    return InFlight(played, oldest, near, nearness * np.float32(common.crowding))


@inner_kernel
def note_played(flight: InFlight, ue: int, beam: int, slot: int) -> None:
    entry = flight.played[ue, slot % _REMEMBERED_SLOTS]
    entry[0], entry[1] = slot, beam


@inner_kernel
def discount(flight: InFlight, cautious: Array, ucb: Array, ue: int, slot: int) -> None:
    """Pulls one UE's upper bounds towards its cautious scores, near each unanswered probe."""
    for past in range(max(flight.oldest[ue], slot - _REMEMBERED_SLOTS), slot):
        entry = flight.played[ue, past % _REMEMBERED_SLOTS]
        probe = entry[1] if entry[0] == past else -1  # The UE may have been idle then.
        for rank in range(flight.near.shape[1] if probe >= 0 else 0):
            beam = flight.near[probe, rank]
            ucb[beam] -= flight.nearness[probe, rank] * (ucb[beam] - cautious[beam])
