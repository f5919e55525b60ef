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
_NO_SIGNAL = 1e-30


class StationLinks(Protocol):
    """It is one station's links to some UEs, before fading."""

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        """Returns linear SNRs [row, beam], and [row] for one antenna, moved by `turn` beams."""

    def next_change(self, slot: int) -> float:
        """Returns the first later slot in which the links differ."""


def _line_codebook(antennas: int, beams: int) -> Array:
    """Returns f[n, k] = exp(jπ·n·(−1 + 2k/K)) / √N."""
    directions = -1 + 2 * np.arange(beams) / beams
    vectors: Array = np.exp(1j * np.pi * np.outer(np.arange(antennas), directions))
    return vectors / math.sqrt(antennas)


@cache
def codebook(
    antennas: int, beams: int, antenna_rows: int = 1, beam_rows: int = 1, error_deg: float = 0
) -> Array:
    """Returns [antenna, beam], both row by row. A single row of beams points at the horizon."""
    up = _line_codebook(antenna_rows, beam_rows)
    along = _line_codebook(antennas // antenna_rows, beams // beam_rows)
    vectors: Array = np.kron(up if beam_rows > 1 else np.abs(up), along)
    errors = np.random.default_rng([antennas, beams]).normal(0, error_deg, vectors.shape)
    return vectors * np.exp(1j * np.radians(errors)) if error_deg else vectors


def steering(along: Array, up: Array, radio: RadioModel) -> Array:
    """Returns [..., antenna] for direction cosines with the array's rows and the vertical."""
    row, column = np.divmod(np.arange(radio.antennas), radio.antennas // radio.antenna_rows)
    step = 2 * np.pi * radio.spacing_wavelengths
    vectors: Array = np.exp(1j * (step * along[..., None] * column + step * up[..., None] * row))
    return vectors


def sum_paths(gains: Array, along: Array, up: Array, radio: RadioModel) -> Array:
    """Returns h[UE, n] = Σ_path gain · exp(j·2π·spacing·n·cos θ), from [UE, path] arrays."""
    vectors: Array = (gains[..., None] * steering(along, up, radio)).sum(axis=1)
    return vectors


def beam_snr(h: Array, radio: RadioModel) -> tuple[Array, Array]:
    """Returns SNR = p·|hᴴf|² / σ² as [row, beam], and [row] for one antenna."""
    rows = radio.antenna_rows, radio.beam_rows
    beams = codebook(h.shape[1], radio.beams, *rows, radio.phase_error_deg)
    gain = 10 ** ((radio.power_dbm - radio.noise_dbm) / 10)
    # einsum, unlike BLAS, rounds a row the same way however many rows there are.
    projection = np.einsum("un,nk->uk", h.conj(), beams)
    return gain * np.abs(projection) ** 2, gain * (np.abs(h) ** 2).mean(axis=1)


def turned(snr: Array, turn: Array) -> tuple[Array, Array]:
    """Returns what `StationLinks.snr` returns, from SNRs alone."""
    beams = np.arange(snr.shape[1])
    for ue in np.flatnonzero(turn):
        snr[ue] = np.interp(beams - turn[ue], beams, snr[ue], period=len(beams))
    # Over a codebook that covers all directions, the mean SNR is that of one antenna.
    return snr, snr.mean(axis=1)


def between(before: Array, after: Array, part: float | Array) -> Array:
    """Returns linear SNRs, interpolated in dB."""
    snr: Array = (
        np.maximum(before, _NO_SIGNAL) ** (1 - part) * np.maximum(after, _NO_SIGNAL) ** part
    )
    return snr


@dataclass
class VectorLinks:
    vectors: Array  # complex [UE, antenna]
    radio: RadioModel

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        radio, antennas = self.radio, self.vectors.shape[1]
        column = np.arange(antennas) % (antennas // radio.antenna_rows)
        turns = np.outer(turn / (radio.beams // radio.beam_rows), column)
        return beam_snr(self.vectors[rows] * np.exp(2j * np.pi * turns), radio)

    def next_change(self, slot: int) -> float:
        return math.inf


@dataclass
class SweepLinks:
    """Each sweep holds until the next. If `smooth`, it passes into the next, and the last holds."""

    sweeps: Array  # linear SNR [sweep, UE, beam]
    starts: list[int]  # the slots played before each sweep, and last the length of the loop
    smooth: bool

    def _sweep_at(self, slot: int) -> tuple[int, int, int]:
        """Returns the sweep, how many of its slots came before this one, and how many it has."""
        sweep = bisect_right(self.starts, played := (slot - 1) % self.starts[-1]) - 1
        return sweep, played - self.starts[sweep], self.starts[sweep + 1] - self.starts[sweep]

    def snr(self, slot: int, rows: Array, turn: Array) -> tuple[Array, Array]:
        sweep, gone, length = self._sweep_at(slot)
        pair = self.sweeps[sweep : sweep + 2, rows].astype(float)
        return turned(between(pair[0], pair[-1], gone / length) if self.smooth else pair[0], turn)

    def next_change(self, slot: int) -> float:
        if len(self.sweeps) == 1:
            return math.inf
        _, gone, length = self._sweep_at(slot)
        return slot + (1 if self.smooth else length - gone)


def decibels(snr: Array) -> Array:
    levels: Array = 10 * np.log10(np.maximum(snr, _NO_SIGNAL))
    return levels
