"""Turns a codebook's geometry and the rates into each model's prior."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from controller.policies.pooled.parameters import Common, Model, Parameters
from controller.problem import Problem
from controller.records import Array
from shared.network import Station
from shared.rates import thresholds_db

_MOST_FEATURES = 48
_LEAST_MODE_VARIANCE = 0.05
_COVARIANCE_BUDGET_BYTES = 256e6
_NEIGHBOURS = 25
# The lengths were tuned on lines of up to this many beams; finer codebooks stretch them.
_TUNED_BEAMS = 240
# A grid's axis is shorter than a line, so its beams lie further apart.
_GRID_STEP = 2.5
# Rates further apart than this, or a single one, say no more of how soft the curves may be.
_WIDEST_RUNG_DB = 9.0

_Fields = TypeVar("_Fields", Model, Common)


class Prior(NamedTuple):
    models: Array  # records of parameters.Model
    common: Array  # one record of parameters.Common
    thresholds: Array  # [rate] dB
    top_db: float  # the highest of them
    first_width: Array  # [model]: the first guess at the error curve's, in dB
    basis: Array  # [model, feature, beam]: the smooth part is basisᵀ·w, with w ~ N(0, I)
    features: Array  # [model, station]: how many are in use. The first is the station's level
    smooth_variance: Array  # [model, station]
    own_variance: Array  # [model, station]
    first_beam: Array  # [station + 1]
    station: Array  # [beam]
    strides: Array  # [station, axis]: from a beam to its next neighbour; 0 if there is none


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


def _bump(distance: Array, length: float) -> Array:
    bump: Array = np.exp(-0.5 * (distance / length) ** 2)
    return bump


def _smooth_basis(model: Model, station: Station, most: int) -> tuple[Array, float]:
    """Returns the strongest Fourier modes [feature, beam], and the variance that they miss."""
    distance = _distance_from_first(station)
    covariance = (
        model.station_sd**2
        + model.wide_sd**2 * _bump(distance, model.wide_beams)
        + model.narrow_sd**2 * _bump(distance, model.narrow_beams)
    )
    power = np.fft.fft2(covariance).real.ravel() / station.beams
    useful = int((power > _LEAST_MODE_VARIANCE).sum()) if station.codebook != "unordered" else 1
    modes = np.argsort(-power.round(9), kind="stable")[: max(1, min(most, useful))]
    rows, columns = _axes(station)
    beams = np.arange(station.beams)
    turns = np.outer(modes // columns, beams // columns) / rows
    turns += np.outer(modes % columns, beams % columns) / columns
    # cos + sin (Hartley's basis) diagonalises a symmetric circulant matrix with real vectors.
    waves = np.cos(2 * np.pi * turns) + np.sin(2 * np.pi * turns)
    missed = max(0.0, float(covariance[0, 0] - power[modes].sum()))
    return np.sqrt(np.maximum(power[modes], 0))[:, None] * waves, missed


def _records(rows: Sequence[Model] | Sequence[Common]) -> Array:
    return np.array([tuple(row) for row in rows], [(name, "f8") for name in rows[0]._fields])


def _strides(station: Station) -> tuple[int, int]:
    rows, columns = _axes(station)
    return (0, 0) if station.codebook == "unordered" else (1, columns * (rows > 1))


def rung_db(thresholds: Array) -> float:
    """Returns the mean step from one rate to the next."""
    steps = len(thresholds) - 1
    return min(_WIDEST_RUNG_DB, float(np.ptp(thresholds)) / steps if steps else np.inf)


def _suited(fields: _Fields, coarse: dict[str, float], thresholds: Array) -> _Fields:
    power = math.log(max(1.0, rung_db(thresholds)), _WIDEST_RUNG_DB)
    named = fields._asdict().items()
    return type(fields)(*(value * coarse.get(name, 1) ** power for name, value in named))


def build_prior(problem: Problem, parameters: Parameters) -> Prior:
    first, thresholds = problem.first_beam, np.array(thresholds_db(problem.rates))
    models = [_suited(model, parameters.coarse, thresholds) for model in parameters.models]
    links = len(models) * problem.ue_rows * len(problem.stations)
    most = max(1, min(_MOST_FEATURES, int((_COVARIANCE_BUDGET_BYTES / 4 / links) ** 0.5)))
    basis = np.zeros((len(models), most, first[-1]), np.float32)
    features = np.zeros((len(models), len(problem.stations)), np.int64)
    smooth, own = np.zeros((2, *features.shape))
    for m, model in enumerate(models):
        for b, station in enumerate(problem.stations):
            waves, missed = _smooth_basis(model, station, most)
            basis[m, : len(waves), first[b] : first[b + 1]] = waves
            features[m, b], smooth[m, b] = len(waves), (waves[:, 0] ** 2).sum()
            own[m, b] = model.own_sd**2 + missed
    common = _suited(parameters.common, parameters.coarse, thresholds)
    return Prior(
        _records(models),
        _records([common]),
        thresholds,
        float(thresholds.max()),
        # A ladder of rates is made about as fine as its links are steady.
        np.hypot(common.least_width, [model.softness * rung_db(thresholds) for model in models]),
        np.ascontiguousarray(basis[:, : features.max()]),
        features,
        smooth,
        own,
        np.array(first),
        np.repeat(np.arange(len(problem.stations)), problem.beams),
        np.array([_strides(station) for station in problem.stations]),
    )


def neighbours(problem: Problem, length: float) -> tuple[Array, Array]:
    """Returns [beam, rank] twice: the nearest beams, itself first, and their nearness, 1 to 0."""
    near = np.zeros((problem.first_beam[-1], _NEIGHBOURS), np.int64)
    nearness = np.zeros(near.shape, np.float32)
    for first, station in zip(problem.first_beam, problem.stations, strict=False):
        distance = _distance_from_first(station).ravel()
        steps = np.argsort(distance, kind="stable")[:_NEIGHBOURS]
        rows, columns = _axes(station)
        beams = np.arange(station.beams)[:, None]
        row, column = (beams // columns + steps // columns) % rows, (beams + steps) % columns
        part = np.s_[first : first + station.beams, : len(steps)]
        near[part], nearness[part] = first + row * columns + column, _bump(distance[steps], length)
    return near, nearness


def tie_breaks(problem: Problem) -> Array:
    """Returns factors a hair above 1, [beam], that scatter the probes of an unordered codebook.

    Its untried beams all score alike. Tried in order, a cluster of good ones would be found late.
    """
    unordered = np.repeat([s.codebook == "unordered" for s in problem.stations], problem.beams)
    golden_steps = np.arange(len(unordered)) * (5**0.5 - 1) / 2 % 1
    factors: Array = (1 + 1e-4 * golden_steps * unordered).astype(np.float32)
    return factors
