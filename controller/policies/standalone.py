"""A policy as users hold it: arrays by UE go in, and each is checked."""

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.dense import Choice, Dense, snr_reports
from controller.policies.interface import Policy
from controller.records import KINDS, UNSERVED, Array, Observation
from shared.errors import InputError, suggestion
from shared.limits import MAX_COUNT, MAX_LEVEL_DB
from shared.messages import Kind


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(values)
        array = np.asarray(array.tolist()) if array.dtype == object else array
    except ValueError as error:
        raise InputError(f"{name} must be an array of shape {shape}; its rows differ") from error
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be numbers of shape {shape}, not {array.dtype} of shape {array.shape}"
        )
    return array


def _whole(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Returns them as int64, with −2 for any that is no whole number, which no range admits."""
    array = _numbers(name, values, shape)
    if array.dtype.kind == "f":
        array = np.where((array == np.floor(array)) & (abs(array) < 2**53), array, -2)
    return np.ascontiguousarray(array, np.int64)


def _counts(name: str, values: ArrayLike, beam: Array, most: int) -> Array:
    """A UE that was not served teaches nothing, whatever stands there."""
    array = _numbers(name, values, beam.shape)
    if array.dtype.kind == "b":
        return array
    counts: Array = _whole(name, array, beam.shape) * (beam != UNSERVED)
    if counts.min() < 0 or counts.max() > most:
        kind = "True or False, or 1 or 0" if most == 1 else f"whole numbers from 0 to {most:,}"
        cure = "for a UE with no feedback, give counts of 0 in both acks and nacks"
        raise InputError(f"{name} must be {kind}; {cure}")
    return counts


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
        beam = _whole("choice.beam", choice.beam, (self._policy.problem.ues,))
        rate = _whole("choice.rate_index", choice.rate_index, beam.shape)
        acked = _counts("acks", acks, beam, 1 if nacks is None else MAX_COUNT)
        sent: Array | int = 1
        if nacks is not None:
            sent = np.add(acked, _counts("nacks", nacks, beam, MAX_COUNT), dtype=np.int64)
        slot = min(getattr(choice, "slot", 0) or self._slot, self._slot)
        self._policy.observe(Observation([self._dense.results(slot, beam, rate, acked, sent)]))

    def measure(self, snr_db: ArrayLike, kind: Kind | None = None) -> None:
        if kind not in [*KINDS]:
            raise InputError(f"kind is {kind!r}; {suggestion(str(kind), filter(None, KINDS))}")
        given = _numbers("snr_db", snr_db, self._policy.problem.arms[:2])
        if (given > MAX_LEVEL_DB).any():
            raise InputError(f"snr_db must be in dB, {MAX_LEVEL_DB} at most; NaN if not measured")
        reports = snr_reports(self._slot, given, KINDS[kind])
        self._policy.observe(Observation(packed_reports=reports.tobytes()))
