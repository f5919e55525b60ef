"""Fades that are correlated in time. Each is a sum of sinusoids, so any slot can be looked up."""

from collections.abc import Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.fading import stable_hash
from bs_emulator.settings import Fades

_SINUSOIDS = 64
# The Doppler shift times the coherence time, as in Rappaport's Wireless Communications.
_DOPPLER_BY_COHERENCE = 0.423


class LinkFades:
    """A fade depends only on (seed, slot, UE, station), and is the same on all beams."""

    def __init__(
        self, fades: Fades, seed: int, ues: Sequence[str], stations: Sequence[str]
    ) -> None:
        keys = (stable_hash(seed, ue, station, "fades") for ue in ues for station in stations)
        draws = np.array([np.random.default_rng(key).random((2, _SINUSOIDS)) for key in keys])
        draws = draws.reshape(len(ues), len(stations), 2, _SINUSOIDS)
        quantiles = (np.arange(_SINUSOIDS) + draws[:, :, 0]) / _SINUSOIDS
        if fades.model == "rayleigh":  # Clarke's model: waves arrive from every direction.
            speeds = 2 * np.pi * _DOPPLER_BY_COHERENCE * np.cos(np.pi * quantiles)
        else:  # Cauchy's distribution is the spectrum of an exponential correlation.
            speeds = np.tan(np.pi / 2 * quantiles)
        self._fades, self._phases = fades, 2 * np.pi * draws[:, :, 1]
        self._radians_a_slot = speeds / fades.coherence_slots

    def gain(self, slot: int) -> Array:
        """Returns a linear gain [UE, station]."""
        wave = np.exp(1j * (self._radians_a_slot * slot + self._phases)).sum(axis=2)
        wave /= np.sqrt(_SINUSOIDS)
        if self._fades.model == "rayleigh":
            return np.asarray(abs(wave) ** 2)
        return np.asarray(10 ** (self._fades.sd_db * np.sqrt(2) * wave.real / 10))
