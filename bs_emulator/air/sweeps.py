"""Beam sweeps: what a UE reports of one station's beams."""

import numpy as np

from bs_emulator.air.beams import Array, decibels
from bs_emulator.settings import BeamSweeps

FLOOR_DB = -10


def swept(snr: Array, sweeps: BeamSweeps, key: int) -> Array:
    """Returns whole dB [beam] for a linear snr[beam], NaN but for the strongest. `key` seeds."""
    heard_db = decibels(snr) + np.random.default_rng(key).normal(0, sweeps.noise_db, len(snr))
    strongest = np.argsort(-heard_db, kind="stable")[: sweeps.strongest]
    report = np.full(len(snr), np.nan)
    report[strongest] = np.maximum(FLOOR_DB, heard_db[strongest].round()) + sweeps.offset_db
    return report
