"""A policy as users hold it: arrays by UE go in, and each is checked."""

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.interface import MEASURED, SNR, Learner
from controller.policies.problem import Choice
from controller.solver.jit import Array, entry_point, kernel
from controller.solver.outcomes import ACKS, BEAM, COLUMNS, NACKS, RATE, UE
from shared.errors import InputError
from shared.limits import MAX_COUNT, MAX_LEVEL_DB


@kernel
def _list_outcomes(
    beam: Array, rate: Array, acks: Array, nacks: Array | None, counts: Array, outcomes: Array
) -> int:
    """Fill in a row per UE that sent and return how many, or −1 for an arm that does not exist."""
    rows = 0
    for ue in range(len(beam)):
        if beam[ue] != -1:
            if not (0 <= beam[ue] < counts.shape[1] and 0 <= rate[ue] < counts.shape[2]):
                return -1
            row = outcomes[rows]
            row[UE], row[BEAM], row[RATE], row[ACKS] = ue, beam[ue], rate[ue], acks[ue]
            row[NACKS] = 1 - row[ACKS] if nacks is None else nacks[ue]
            rows += row[ACKS] + row[NACKS] > 0
    return rows


_list_singles, _list_counts = entry_point(_list_outcomes), entry_point(_list_outcomes)


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of shape {shape}; its rows differ") from error
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be numbers of shape {shape}, not {array.dtype} of shape {array.shape}"
        )
    return array


def _counts(name: str, values: ArrayLike, ues: int) -> Array:
    array = _numbers(name, values, (ues,))
    if not ((array >= 0) & (array <= MAX_COUNT) & (array == np.floor(array))).all():
        raise InputError(f"{name} must be whole numbers from 0 to {MAX_COUNT:,}")
    return np.ascontiguousarray(array, np.int64)


class Standalone:
    """It is a `satcts.Policy`, where the methods are described."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._masked = learner, False
        self._outcomes = np.empty((learner.problem.ues, COLUMNS), np.int64)

    def select(self, allowed: ArrayLike | None = None) -> Choice:
        if allowed is not None or self._masked:
            shape = self._learner.measured.shape
            mask = np.ones(shape) if allowed is None else _numbers("allowed", allowed, shape)
            if mask.dtype != np.bool_ and not ((mask == 0) | (mask == 1)).all():
                raise InputError("allowed must hold True or False for each beam, not beam numbers")
            self._learner.restrict(mask == 0, counted=mask.any(axis=1))
            self._masked = allowed is not None
        return self._learner.select()

    def update(self, choice: Choice, acks: ArrayLike, nacks: ArrayLike | None = None) -> None:
        ues, beams, rates = self._learner.problem.arms
        beam = np.ascontiguousarray(choice.beam, np.int64)
        rate = np.ascontiguousarray(choice.rate_index, np.int64)
        if nacks is None:
            acked, nacked = np.ascontiguousarray(acks, np.bool_), None
        else:
            acked, nacked = _counts("acks", acks, ues), _counts("nacks", nacks, ues)
        if not beam.shape == rate.shape == acked.shape == (ues,):
            raise InputError(
                f"beam, rate_index and acks need one entry for each of {ues} UEs; "
                f"their shapes are {beam.shape}, {rate.shape} and {acked.shape}"
            )
        listed = _list_singles if nacked is None else _list_counts
        rows = listed(beam, rate, acked, nacked, self._learner.counts, self._outcomes)
        if rows < 0:
            raise InputError(f"beams run from 0 to {beams - 1}, rate indices from 0 to {rates - 1}")
        self._learner.observe(self._outcomes[:rows])

    def measure(self, snr_db: ArrayLike) -> None:
        known = self._learner.measured
        given = _numbers("snr_db", snr_db, known.shape)
        if (given > MAX_LEVEL_DB).any():
            raise InputError(f"snr_db must be in dB, {MAX_LEVEL_DB} at most; NaN if not measured")
        levels = np.maximum(given, -np.float64(MAX_LEVEL_DB)).astype(np.float32)
        ues, beams = np.nonzero(~np.isnan(levels))
        readings = np.empty(len(ues), MEASURED)
        readings["slot"], readings["kind"] = self._learner.slot, SNR
        readings["level_db"] = levels[ues, beams]
        if (known[ues, beams] != readings).any():
            self._learner.measure(ues, beams, readings)
