"""Picks the UEs and stations to use."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels
from shared import limits
from shared.errors import InputError

_DEFAULT_UES = 15
_SMALL_FILE_UES = 256
_NEAR_M = 10


def _check_numbers(numbers: list[int], count: int, kind: str) -> list[int]:
    if max(numbers) > count:
        raise InputError(f"the channels have {count:,} {kind}s, too few for {max(numbers):,}")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"a {kind} is chosen twice in {numbers}")
    return [number - 1 for number in numbers]


def _nearest(source: Source, points: list[list[float]]) -> list[int]:
    positions = source.ue_positions()
    _check_numbers([len(points)], source.ue_count, "UE")
    chosen: list[int] = []
    farthest_m = 0.0
    for point in points:
        with np.errstate(all="ignore"):
            distance_m = np.linalg.norm(positions[:, : len(point)] - point, axis=1)
        distance_m[np.isnan(distance_m)] = distance_m[chosen] = np.inf
        if not np.isfinite(distance_m.min()):
            raise InputError("too few of the channels' UEs have a position; choose them by index")
        chosen.append(int(distance_m.argmin()))
        farthest_m = max(farthest_m, distance_m.min())
    if farthest_m > _NEAR_M:
        source.note(f"The nearest UEs are up to {farthest_m:,.0f} m from the positions asked for.")
    return chosen


def _first_reached(source: Source, stations: Sequence[int]) -> list[int]:
    found = [int(ue) for ue in islice(chain.from_iterable(source.reached(stations)), _DEFAULT_UES)]
    which = f"the first {len(found)} that have a path" if found else "since none has a path, any"
    source.note(
        f"Using {len(found) or _DEFAULT_UES} of the {source.ue_count:,} UEs: {which}. "
        "Choose with --ues, --ue-indices or --near."
    )
    return found or list(range(_DEFAULT_UES))


def _by_count(source: Source, channels: Channels, stations: Sequence[int]) -> Sequence[int]:
    count = channels.ues or source.ue_count
    if channels.ues is None and not channels.generate:
        if channels.path is None:
            count = _DEFAULT_UES
        elif count > _SMALL_FILE_UES:
            if not channels.spread:
                return _first_reached(source, stations)
            count = _DEFAULT_UES
    _check_numbers([count], source.ue_count, "UE")
    if count > limits.MAX_UES:
        raise InputError(f"{count:,} UEs is over the limit of {limits.MAX_UES:,}")
    if not channels.spread:
        return range(count)
    pool = np.concatenate([*source.reached(range(len(source.stations)))])
    if len(pool) < count:
        source.note(f"Only {len(pool):,} UEs have a path, so the {count:,} are spread over all.")
        pool = np.arange(source.ue_count)
    return list(pool[np.arange(count) * (len(pool) // count)])


def choose_ues(source: Source, channels: Channels) -> list[str]:
    indices: Sequence[int]
    if channels.ue_indices:
        indices = _check_numbers(channels.ue_indices, source.ue_count, "UE")
    elif channels.near:
        indices = _nearest(source, channels.near)
    else:
        indices = _by_count(source, channels, _station_indices(source, channels))
    return [source.ue_id(index) for index in indices]


def _station_indices(source: Source, channels: Channels) -> Sequence[int]:
    if channels.stations is None:
        return range(len(source.stations))
    return _check_numbers(channels.stations, len(source.stations), "station")


def choose_stations(source: Source, channels: Channels) -> list[str]:
    return [source.stations[index] for index in _station_indices(source, channels)]
