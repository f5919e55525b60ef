"""Measurements as doubt: the share of a beam's unproven hope that exploring leaves out.

Only differences within one station and one kind are used, so no offset can mislead. What ACKs
have proven is never doubted.
"""

import numpy as np

from controller.policies.interface import UNMEASURED
from controller.solver.jit import Array

_MOST_DOUBT, _HALVING_DB = 0.8, 6.0
# A beam that a sweep leaves out is likely weak. A lone measurement says little of the others.
_DOUBT_AFTER_ONE = 0.03
# How an older measurement gives way to the newest.
_STALE_SLOTS, _FALL_DB_PER_SLOT = 200, 0.02
_REFUTED_BELOW = 0.7
# With no news, doubt fades by this much in so many slots.
FADE, FADE_EVERY_SLOTS = 0.98, 64


def doubt_from(measured: Array) -> Array:
    """[UE, beam] from one station's MEASURED [UE, beam], with a measurement for each UE."""
    slot = np.where(measured["kind"] == UNMEASURED, -1, measured["slot"])
    newest = slot.argmax(axis=1)[:, None]
    comparable = measured["kind"] == np.take_along_axis(measured["kind"], newest, axis=1)
    age = np.where(comparable, np.take_along_axis(slot, newest, axis=1) - slot, np.inf)
    strongest = (measured["level_db"] - _FALL_DB_PER_SLOT * age).max(axis=1, keepdims=True)
    below_db = np.maximum(0, strongest - measured["level_db"])
    if_fresh = _MOST_DOUBT * (1 - 2 ** (-below_db / _HALVING_DB))
    swept = (age == 0).sum(axis=1, keepdims=True) > 1
    if_unknown = np.where(swept, _MOST_DOUBT, _DOUBT_AFTER_ONE)
    doubt: Array = if_unknown + (if_fresh - if_unknown) * np.exp(-age / _STALE_SLOTS)
    return doubt


def unless_refuted(doubt: Array, proven: Array, hoped: Array) -> Array:
    """None for a UE whose strongest beam, by its ACKs, cannot come near another's throughput."""
    favoured = np.take_along_axis(hoped, doubt.argmin(axis=1)[:, None], axis=1)
    kept: Array = doubt * (favoured >= _REFUTED_BELOW * proven.max(axis=1, keepdims=True))
    return kept
