"""Counts as single outcomes, for a plug-in that knows no others: in proportion, and few."""

from typing import NamedTuple

import numpy as np

from controller.solver.jit import Array
from controller.solver.outcomes import ACKS, NACKS

_MOST_FOR_A_ROW = 64
_MOST_FOR_A_UE = 10_000


class Lesson(NamedTuple):
    """A row of outcomes."""

    ue: int
    beam: int
    rate: int
    acks: int
    nacks: int


def as_lessons(outcomes: Array) -> list[Lesson]:
    return list(map(Lesson._make, outcomes.tolist()))


def _spread(outcomes: Array, sizes: Array) -> Array:
    """So many single outcomes for each row, with its ACKs evenly among them."""
    singles = np.repeat(outcomes, sizes, axis=0)
    place = np.arange(len(singles)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    share = singles[:, ACKS] / (singles[:, ACKS] + singles[:, NACKS])
    singles[:, ACKS] = np.floor((place + 1) * share + 0.5) - np.floor(place * share + 0.5)
    singles[:, NACKS] = 1 - singles[:, ACKS]
    return singles


def one_by_one(outcomes: Array) -> Array:
    return _spread(outcomes, np.minimum(outcomes[:, ACKS] + outcomes[:, NACKS], _MOST_FOR_A_ROW))


def from_counts(counts: Array, slots: int, singly: bool) -> Array:
    """All that was learned in so many slots. With one outcome a slot, none is left out."""
    ue, beam, rate = np.nonzero(counts.any(axis=3))
    nacks, acks = counts[ue, beam, rate].T
    outcomes = np.column_stack([ue, beam, rate, acks, nacks])
    if not singly:
        return outcomes
    kept = np.minimum(1, max(slots, _MOST_FOR_A_UE) / counts.sum(axis=(1, 2, 3))[ue])
    return _spread(outcomes, np.ceil(kept * (acks + nacks)).astype(np.int64))
