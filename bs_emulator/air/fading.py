"""Per-slot fading and its exact success probability ψ."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.settings import RadioModel

_BLOCK_SLOTS = 128


def stable_hash(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def snr_needed(rate: float) -> float:
    """A transmission is ACKed when SNR ≥ 2^rate − 1."""
    return math.pow(2, min(rate, 300)) - 1


def _mix(words: Array) -> Array:
    """SplitMix64's output function."""
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    mixed: Array = words ^ (words >> 31)
    return mixed


class Draws:
    """A complex number with N(0, 1) parts that depends only on (seed, slot, UE, station)."""

    def __init__(self, seed: int, ues: Sequence[str], stations: Sequence[str]) -> None:
        keys = [[stable_hash(seed, ue, station) for station in stations] for ue in ues]
        self._keys = np.array(keys, np.uint64)
        self._block = -1

    def at(self, slot: int) -> Array:
        """[UE, station]"""
        block, offset = divmod(slot, _BLOCK_SLOTS)
        if block != self._block:
            counters = np.arange(2 * _BLOCK_SLOTS, dtype=np.uint64) + 2 * _BLOCK_SLOTS * block
            words = _mix(self._keys + counters[:, None, None] * np.uint64(0x9E3779B97F4A7C15))
            uniform = ((words >> 12) + 0.5) * 2.0**-52
            radius = np.sqrt(-2 * np.log(uniform[0::2]))
            self._block, self._values = block, radius * np.exp(2j * np.pi * uniform[1::2])
        values: Array = self._values[offset]
        return values


def success_probability(snr: Array, scatter: Array, thresholds: Array, radio: RadioModel) -> Array:
    """ψ[UE, beam, rate] for one station's snr[UE, beam] and mean scattered SNR scatter[UE]."""
    passes = (snr[:, :, None] >= thresholds).astype(float)
    if radio.fading == "none":
        return passes
    if radio.fading == "gaussian":
        from scipy.special import chndtr

        # 2·SNR / scatter is noncentral χ² with 2 degrees of freedom.
        scale = 2 / np.maximum(scatter, 1e-100)[:, None, None]
        limit, centre = np.broadcast_arrays(scale * thresholds, scale * snr[:, :, None])
        close = np.abs(np.sqrt(limit) - np.sqrt(centre)) < 9
        passes[close] = np.clip(1 - chndtr(limit[close], 2, centre[close]), 0, 1)
        return passes
    # P(trunc(x) = s) for x ~ N(0, σ²): truncation sends all of (−1, 1) to zero.
    reach = math.ceil(8 * radio.jitter_beams)
    tail = [math.erfc(edge / radio.jitter_beams / math.sqrt(2)) / 2 for edge in range(reach + 2)]
    psi: Array = (1 - 2 * tail[1]) * passes
    for slip in range(1, reach + 1):
        both_ways = np.roll(passes, slip, axis=1) + np.roll(passes, -slip, axis=1)
        psi += (tail[slip] - tail[slip + 1]) * both_ways
    return psi
