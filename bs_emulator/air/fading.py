"""Per-slot fading and its exact success probability ψ."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.errors import chance, luck
from bs_emulator.settings import RadioModel

BLOCK_SLOTS = 128
_QUADRATURE_POINTS = 24


def stable_hash(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def _mix(words: Array) -> Array:
    """It is SplitMix64's output function."""
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    mixed: Array = words ^ (words >> 31)
    return mixed


class Draws:
    """Draws N(0, 1), depending only on (seed, slot, UE, station). If `paired`, it is complex."""

    def __init__(
        self, seed: object, ues: Sequence[str], stations: Sequence[str], paired: bool = False
    ) -> None:
        keys = [stable_hash(seed, ue, station) for ue in ues for station in stations]
        self._keys, self._paired = np.array(keys, np.uint64), paired
        self._block, self._values = -1, np.empty(0)

    def of_block(self, block: int) -> Array:
        """Returns [slot, UE × stations + station] for that block of BLOCK_SLOTS slots."""
        if block != self._block:
            counters = np.arange(2 * BLOCK_SLOTS, dtype=np.uint64) + 2 * BLOCK_SLOTS * block
            words = _mix(self._keys + counters[:, None] * np.uint64(0x9E3779B97F4A7C15))
            uniform = ((words >> 12).view(np.int64) + 0.5) * 2.0**-52
            radius, angle = np.sqrt(-2 * np.log(uniform[0::2])), 2 * np.pi * uniform[1::2]
            turn = np.exp(1j * angle) if self._paired else np.cos(angle)
            self._block, self._values = block, radius * turn
        return self._values


def _rice_tail(snr: Array, scatter: Array, needed: Array) -> Array:
    """2·SNR / scatter is noncentral χ² with 2 degrees of freedom."""
    from scipy.special import chndtr

    scale = 2 / np.maximum(scatter, 1e-100)
    limit, centre = np.broadcast_arrays(scale * needed, scale * snr)
    passes: Array = (snr >= needed).astype(float)
    close = np.abs(np.sqrt(limit) - np.sqrt(centre)) < 9
    passes[close] = np.clip(1 - chndtr(limit[close], 2, centre[close]), 0, 1)
    return passes


def rice_chance(snr: Array, scatter: Array, needed: Array, radio: RadioModel) -> Array:
    """Returns ψ under Gaussian fading, where `scatter` is the mean scattered SNR."""
    if radio.errors == "hard":
        return _rice_tail(snr, scatter, needed)
    draws, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    tails = np.array([_rice_tail(snr, scatter, needed / gain) for gain in luck(draws, radio)])
    return np.tensordot(weights / weights.sum(), tails, 1)


def slips(radio: RadioModel) -> list[float]:
    """Returns the chance of a slip by 0, 1, 2… beams, in one given direction."""
    if radio.fading != "jitter":
        return [1.0]
    # P(trunc(x) = s) for x ~ N(0, σ²): truncation sends all of (−1, 1) to zero.
    reach = math.ceil(8 * radio.jitter_beams)
    tail = [math.erfc(edge / radio.jitter_beams / math.sqrt(2)) / 2 for edge in range(reach + 2)]
    return [1 - 2 * tail[1], *(tail[slip] - tail[slip + 1] for slip in range(1, reach + 1))]


def success_probability(snr: Array, scatter: Array, needed: Array, radio: RadioModel) -> Array:
    """Returns ψ[UE, beam, rate] for a station's snr[UE, beam] and scattered SNR scatter[UE]."""
    if radio.fading == "gaussian":
        return rice_chance(snr[:, :, None], scatter[:, None, None], needed, radio)
    passes, (no_slip, *others) = chance(snr[:, :, None], needed, radio), slips(radio)
    psi: Array = no_slip * passes
    for slip, weight in enumerate(others, 1):
        psi += weight * (np.roll(passes, slip, axis=1) + np.roll(passes, -slip, axis=1))
    return psi
