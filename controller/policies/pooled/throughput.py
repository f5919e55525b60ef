"""Tabulates a belief's expected throughput at its best rate, so many rates cost as much as few."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.records import Array
from shared.kernels.jit import inner_kernel
from shared.rates import thresholds_db

# Rows go by the square root of a deviation, and columns by the mean.
_ROWS, _ROWS_PER_ROOT = 96, 16
_STEP_DB, _BEYOND_DB = 0.25, 50.0
# Of the top rate, over the whole table: it orders the beams that promise nothing.
_TILT = 1e-4


class ThroughputTable(NamedTuple):
    value: Array  # [row, column]: max over rates of rate × Φ((mean − threshold) ÷ deviation)
    rate: Array
    lowest_db: np.float32


@lru_cache(maxsize=8)
def throughput_table(rates: tuple[float, ...]) -> ThroughputTable:
    from scipy.special import ndtr

    thresholds = np.array(thresholds_db(rates))
    means = np.arange(thresholds.min() - _BEYOND_DB, thresholds.max() + _BEYOND_DB, _STEP_DB)
    deviations = ((np.arange(_ROWS) + 0.5) / _ROWS_PER_ROOT) ** 2
    each = ndtr((means[:, None] - thresholds) / deviations[:, None, None]) * rates
    value = each.max(axis=2) + _TILT * max(rates) * np.linspace(0, 1, len(means))
    best = np.where(each.any(axis=2), each.argmax(axis=2), thresholds.argmin())
    return ThroughputTable(value.astype(np.float32), best.astype(np.int8), np.float32(means[0]))


def curve_of(table: ThroughputTable, variance: float) -> tuple[Array, float]:
    """Returns one row, and the mean of its first column."""
    row = min(_ROWS - 1, int(_ROWS_PER_ROOT * variance**0.25))
    return table.value[row].astype(float), float(table.lowest_db)


@inner_kernel
def row_of(variance: np.float32) -> np.uint32:
    root = np.sqrt(np.sqrt(variance))
    return np.uint32(min(np.float32(_ROWS - 1), np.float32(_ROWS_PER_ROOT) * root))


@inner_kernel
def column_of(expected: ThroughputTable, mean: np.float32) -> np.float32:
    column = (mean - expected.lowest_db) * np.float32(1 / _STEP_DB)
    return min(np.float32(expected.value.shape[1] - 2), max(np.float32(0), column))


@inner_kernel
def value_at(expected: ThroughputTable, row: np.uint32, column: np.float32) -> np.float32:
    left = np.uint32(column)
    low, high = expected.value[row, left], expected.value[row, left + np.uint32(1)]
    value: np.float32 = low + (column - np.float32(left)) * (high - low)
    return value


@inner_kernel
def best_rate(expected: ThroughputTable, mean: float, variance: float) -> int:
    column = int(column_of(expected, np.float32(mean)) + 0.5)
    return int(expected.rate[row_of(np.float32(variance)), column])
