"""From channel vectors, or measured sweeps, to the SNR on each beam of one station."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bs_emulator.settings import RadioModel

Array = NDArray[Any]


class StationLinks(Protocol):
    """One station's links to some UEs, before fading."""

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        """Linear SNR [row, beam], and [row] for one antenna, each row moved by `turn` beams."""

    def next_change(self, slot: int) -> float:
        """The first later slot in which the links differ."""


@cache
def codebook(antennas: int, beams: int) -> Array:
    """f[n, k] = exp(jπ·n·(−1 + 2k/K)) / √N"""
    directions = -1 + 2 * np.arange(beams) / beams
    vectors: Array = np.exp(1j * np.pi * np.outer(np.arange(antennas), directions))
    return vectors / math.sqrt(antennas)


def sum_paths(gains: Array, direction_cosines: Array, radio: RadioModel) -> Array:
    """h[UE, n] = Σ_path gain · exp(j·2π·spacing·n·cos θ), from two [UE, path] arrays."""
    phase = 2 * np.pi * radio.spacing_wavelengths * direction_cosines[..., None]
    steering = np.exp(1j * phase * np.arange(radio.antennas))
    vectors: Array = (gains[..., None] * steering).sum(axis=1)
    return vectors


@dataclass
class VectorLinks:
    vectors: Array  # complex [UE, antenna]
    radio: RadioModel

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        """SNR = p·|hᴴf|² / σ²"""
        antennas, beams = self.vectors.shape[1], self.radio.beams
        h = self.vectors[rows] * np.exp(2j * np.pi * np.outer(turn / beams, np.arange(antennas)))
        gain = 10 ** ((self.radio.power_dbm - self.radio.noise_dbm) / 10)
        # einsum, unlike BLAS, rounds a row the same way however many rows there are.
        projection = np.einsum("un,nk->uk", h.conj(), codebook(antennas, beams))
        return gain * np.abs(projection) ** 2, gain * (np.abs(h) ** 2).mean(axis=1)

    def next_change(self, slot: int) -> float:
        return math.inf


@dataclass
class SweepLinks:
    sweeps: Array  # linear SNR [sweep, UE, beam]
    starts: list[int]  # the slots played before each sweep, and last the length of the loop

    def _sweep_at(self, slot: int) -> int:
        return bisect_right(self.starts, (slot - 1) % self.starts[-1]) - 1

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        snr = self.sweeps[self._sweep_at(slot), rows].astype(float)
        beams = np.arange(snr.shape[1])
        for ue in np.flatnonzero(turn):
            snr[ue] = np.interp(beams - turn[ue], beams, snr[ue], period=len(beams))
        # Over a codebook that covers all directions, the mean SNR is that of one antenna.
        return snr, snr.mean(axis=1)

    def next_change(self, slot: int) -> float:
        if len(self.sweeps) == 1:
            return math.inf
        return slot + self.starts[self._sweep_at(slot) + 1] - (slot - 1) % self.starts[-1]
