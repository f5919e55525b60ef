"""A policy as users hold it: arrays by UE go in, and each is checked."""

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.dense import Choice, Dense, snr_reports
from controller.policies.interface import Policy
from controller.records import Array, Observation
from shared.errors import InputError
from shared.limits import MAX_COUNT, MAX_LEVEL_DB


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

    def __init__(self, policy: Policy) -> None:
        self._policy, self._dense, self._slot = policy, Dense(policy.problem), int(policy.decisions)

    def select(self, allowed: ArrayLike | None = None) -> Choice:
        mask = None
        if allowed is not None:
            mask = _numbers("allowed", allowed, self._policy.problem.arms[:2])
            if mask.dtype != np.bool_ and not ((mask == 0) | (mask == 1)).all():
                raise InputError("allowed must hold True or False for each beam, not beam numbers")
            mask = mask != 0
        self._slot += 1
        return self._dense.choice(self._policy.decide(self._dense.context(self._slot, mask)))

    def update(self, choice: Choice, acks: ArrayLike, nacks: ArrayLike | None = None) -> None:
        ues = self._policy.problem.ues
        beam = np.ascontiguousarray(choice.beam, np.int64)
        rate = np.ascontiguousarray(choice.rate_index, np.int64)
        acked = (
            np.ascontiguousarray(acks, np.bool_) if nacks is None else _counts("acks", acks, ues)
        )
        sent = 1 if nacks is None else acked + _counts("nacks", nacks, ues)
        if not beam.shape == rate.shape == acked.shape == (ues,):
            raise InputError(
                f"beam, rate_index and acks need one entry for each of {ues} UEs; "
                f"their shapes are {beam.shape}, {rate.shape} and {acked.shape}"
            )
        slot = min(getattr(choice, "slot", 0) or self._slot, self._slot)
        self._policy.observe(Observation([self._dense.results(slot, beam, rate, acked, sent)]))

    def measure(self, snr_db: ArrayLike) -> None:
        given = _numbers("snr_db", snr_db, self._policy.problem.arms[:2])
        if (given > MAX_LEVEL_DB).any():
            raise InputError(f"snr_db must be in dB, {MAX_LEVEL_DB} at most; NaN if not measured")
        self._policy.observe(Observation(packed_reports=snr_reports(self._slot, given).tobytes()))
