"""Says from when until when each measurement of a log holds."""

from typing import NamedTuple

import numpy as np

from bs_emulator.air.beams import Array

# These are in usual gaps between two measurements of a beam. A whole sweep is replaced by the next
# if that is only a little late, and else ends just before the next was due.
_LATE_SWEEP, _MISSED_SWEEP = 1.5, 0.9
# A single beam may be missing from a report or two.
_MISSED_BEAM = 3


class Series(NamedTuple):
    """It has one link's measurements. Each field's first axis is the row."""

    time: Array
    beam: Array
    levels_db: Array  # [row, 1], or [row, beam] with every `beam` 0


class Cadence(NamedTuple):
    """It says how often a UE logs, and after how long a pause it counts as silent."""

    gap: float
    pause: float
    has_whole_sweeps: bool


def averaged(series: Series) -> tuple[Series, int]:
    """Sorts by beam and time, and gives rows that share both their mean power.

    It also returns how many such groups had different values.
    """
    order = np.lexsort((series.time, series.beam))
    time, beam, levels_db = (field[order] for field in series)
    (firsts,) = np.nonzero(np.r_[True, (np.diff(time) > 0) | (np.diff(beam) > 0)])
    highest = np.maximum.reduceat(levels_db, firsts)
    differs = highest > np.minimum.reduceat(levels_db, firsts)
    if differs.any():
        power = np.add.reduceat(10 ** (levels_db / 10), firsts)
        heard = np.add.reduceat(np.isfinite(levels_db), firsts, dtype=int)
        highest[differs] = 10 * np.log10(power[differs] / heard[differs])
    return Series(time[firsts], beam[firsts], highest), int(differs.any(axis=1).sum())


def _spans(series: Series, cadence: Cadence, begin: float, logged: Array) -> tuple[Array, Array]:
    """Returns when each measurement of an averaged series begins and ceases to hold.

    The link is first logged at `begin`, and `logged` has all the times of its UE.
    """
    time, gap = series.time, cadence.gap
    is_first = np.r_[True, np.diff(series.beam) > 0]
    replaced = np.where(np.roll(is_first, -1), np.inf, np.roll(time, -1))
    # A sweep takes time, and the beams of the first one hold from its start.
    since = np.where(is_first & (time - begin < _MISSED_SWEEP * gap), begin, time)
    if cadence.has_whole_sweeps:
        is_on_time = replaced - time < _LATE_SWEEP * gap
        return since, np.where(is_on_time, replaced, time + _MISSED_SWEEP * gap)
    missed = np.append(logged, np.inf)[np.searchsorted(logged, time + _MISSED_BEAM * gap)]
    return since, np.minimum(np.minimum(replaced, missed), time + cadence.pause)


def lay_out(
    links: dict[int, list[Series]], cadence: Cadence, times: Array, levels_db: dict[int, Array]
) -> None:
    """Fills one UE's levels_db[station][step, beam] with the best of that station's series."""
    logged = np.unique(np.hstack([[], *(series.time for its in links.values() for series in its)]))
    for station, its in links.items():
        begin, levels = min(series.time.min() for series in its), levels_db[station]
        for series in its:
            first, end = np.searchsorted(times, _spans(series, cadence, begin, logged))
            row = np.repeat(np.arange(len(first)), end - first)
            step = np.arange(len(row)) + (end - np.cumsum(end - first))[row]
            cells = step[:, None], series.beam[row, None] + np.arange(series.levels_db.shape[1])
            levels[cells] = np.maximum(levels[cells], series.levels_db[row])
