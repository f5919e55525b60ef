"""Turns counts into single outcomes, for a plug-in that knows no others: in proportion, and few."""

import numpy as np

from controller.records import Array, Result

# The columns of a table of samples, which is int64 [row, column].
UE, BEAM, RATE, ACKS, NACKS, SLOT = range(6)
_MOST_FOR_A_ROW = 64
_MOST_FOR_A_UE = 10_000


def _spread(samples: Array, sizes: Array) -> Array:
    """Returns so many single outcomes for each row, with its ACKs evenly among them."""
    singles = np.repeat(samples, sizes, axis=0)
    place = np.arange(len(singles)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    share = singles[:, ACKS] / (singles[:, ACKS] + singles[:, NACKS])
    singles[:, ACKS] = np.floor((place + 1) * share + 0.5) - np.floor(place * share + 0.5)
    singles[:, NACKS] = 1 - singles[:, ACKS]
    return singles


def from_results(results: Array, singly: bool) -> Array:
    """Returns samples for RESULT [row]."""
    sent = (row for row in map(Result._make, results.tolist()) if row.sent)
    rows = [(r.ue, r.beam, r.rate, r.acks, r.sent - r.acks, r.slot) for r in sent]
    samples = np.array(rows, np.int64).reshape(-1, SLOT + 1)
    if not singly:
        return samples
    return _spread(samples, np.minimum(samples[:, ACKS] + samples[:, NACKS], _MOST_FOR_A_ROW))


def from_counts(counts: Array, slots: int, singly: bool) -> Array:
    """Returns samples for so many slots' totals. With one outcome a slot, none is left out."""
    ue, beam, rate = np.nonzero(counts.any(axis=3))
    nacks, acks = counts[ue, beam, rate].T
    samples = np.column_stack([ue, beam, rate, acks, nacks, 0 * ue])
    if not singly:
        return samples
    kept = np.minimum(1, max(slots, _MOST_FOR_A_UE) / counts.sum(axis=(1, 2, 3))[ue])
    return _spread(samples, np.ceil(kept * (acks + nacks)).astype(np.int64))
