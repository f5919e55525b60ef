"""Turns the codebooks' geometry and the rates into a prior for each beam width."""

from typing import NamedTuple

import numpy as np

from controller.policies.pooled.parameters import PooledParameters
from controller.problem import Problem
from controller.records import Array
from shared.network import Station
from shared.rates import thresholds_db

_MOST_FEATURES = 48
_LEAST_MODE_VARIANCE = 0.05
_COVARIANCE_BUDGET_BYTES = 256e6
# The widths were tuned on lines of up to this many beams; finer codebooks stretch them.
_TUNED_BEAMS = 240
# A grid's axis is shorter than a line, so its beams lie further apart.
_GRID_STEP = 2.5
# Rates further apart than this, or a single one, say no more of how soft the curves may be.
_WIDEST_RUNG_DB = 9.0


class Prior(NamedTuple):
    """A model is the prior for one beam width. This is all that never changes."""

    parameters: Array  # one record of PooledParameters
    rates: Array
    thresholds: Array  # [rate] dB
    top_db: float  # the highest of them
    mean_db: float
    rung_db: float  # the mean step from one rate to the next, from 1 to 9
    basis: Array  # [model, feature, beam]: the smooth part is basisᵀ·w, with w ~ N(0, I)
    features: Array  # [model, station]: how many are in use. The first is the station's level
    smooth_variance: Array  # [model, station]
    own_variance: Array  # [model, station]
    first_beam: Array  # [station + 1]
    station: Array  # [beam]
    strides: Array  # [station, axis]: from a beam to its next neighbour; 0 if there is none
    shares_time: bool  # whether a station's UEs take turns, and so do not interfere


def _axes(station: Station) -> tuple[int, int]:
    columns = station.columns or station.beams
    return station.beams // columns, columns


def _distance_from_first(station: Station) -> Array:
    """Returns [row, column]. Both axes wrap round, as a DFT codebook's do."""
    rows, columns = (np.minimum(np.arange(size), size - np.arange(size)) for size in _axes(station))
    distance: Array = np.hypot(rows[:, None], columns)
    if station.codebook == "unordered":
        return np.where(distance == 0, 0, 1e6)
    if min(distance.shape) > 1:
        return distance * _GRID_STEP
    return distance * min(1, _TUNED_BEAMS / station.beams)


def _smooth_basis(covariance: Array, station: Station, most: int) -> Array:
    """Returns the strongest Fourier modes [feature, beam] of a covariance with the first beam."""
    power = np.fft.fft2(covariance).real.ravel() / station.beams
    useful = int((power > _LEAST_MODE_VARIANCE).sum()) if station.codebook != "unordered" else 1
    modes = np.argsort(-power.round(9), kind="stable")[: max(1, min(most, useful))]
    rows, columns = _axes(station)
    beams = np.arange(station.beams)
    turns = np.outer(modes // columns, beams // columns) / rows
    turns += np.outer(modes % columns, beams % columns) / columns
    # cos + sin (Hartley's basis) diagonalises a symmetric circulant matrix with real vectors.
    waves = np.cos(2 * np.pi * turns) + np.sin(2 * np.pi * turns)
    return np.asarray(np.sqrt(np.maximum(power[modes], 0))[:, None] * waves)


def _strides(station: Station) -> tuple[int, int]:
    rows, columns = _axes(station)
    return (0, 0) if station.codebook == "unordered" else (1, columns * (rows > 1))


def build_prior(problem: Problem, p: PooledParameters) -> Prior:
    first, thresholds = problem.first_beam, np.array(thresholds_db(problem.rates))
    steps, top_db = len(thresholds) - 1, float(thresholds.max())
    rung_db = min(_WIDEST_RUNG_DB, max(1.0, np.ptp(thresholds) / steps) if steps else np.inf)
    widths = p.wide_beams, p.narrow_beams
    links = len(widths) * problem.ue_rows * len(problem.stations)
    most = max(1, min(_MOST_FEATURES, int((_COVARIANCE_BUDGET_BYTES / 4 / links) ** 0.5)))
    basis = np.zeros((len(widths), most, first[-1]), np.float32)
    features = np.zeros((len(widths), len(problem.stations)), np.int64)
    smooth, own = np.zeros((2, *features.shape))
    for model, index in np.ndindex(features.shape):
        distance = _distance_from_first(station := problem.stations[index]) / widths[model]
        covariance = p.station_db**2 + p.shape_db**2 * np.exp(-0.5 * distance**2)
        waves = _smooth_basis(covariance, station, most)
        basis[model, : len(waves), problem.beams_of(index)] = waves
        features[model, index], smooth[model, index] = len(waves), (waves[:, 0] ** 2).sum()
        # What the features miss becomes each beam's own.
        own[model, index] = p.own_db**2 + max(0, covariance[0, 0] - smooth[model, index])
    values = p.model_dump()
    return Prior(
        np.array([tuple(values.values())], [(name, "f8") for name in values]),
        np.array(problem.rates, float),
        thresholds,
        top_db,
        top_db - p.below_top_db,
        float(rung_db),
        np.ascontiguousarray(basis[:, : features.max()]),
        features,
        smooth,
        own,
        np.array(first),
        np.array(problem.station_of),
        np.array([_strides(station) for station in problem.stations]),
        problem.sharing == "time",
    )
