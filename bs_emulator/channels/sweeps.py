"""Measured beam sweeps: SNR per (UE, station, beam), replayed over time if the file has times."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.source import MeasuredSource
from bs_emulator.channels.sweep_rows import Measurement, parse_sweeps
from bs_emulator.channels.text import read_text
from shared.errors import InputError, listing

_MAX_CELLS = 200_000_000


def _natural_order(names: Iterable[str]) -> list[str]:
    """Each name once, whatever its case, with ue2 before ue10."""
    spellings: dict[str, str] = {}
    for name in names:
        spellings.setdefault(name.casefold(), name)
    order = sorted(spellings, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))
    return [spellings[name] for name in order]


def _starts(times: list[float], in_slots: bool, slots_per_sweep: int) -> list[int]:
    if len(times) == 1:
        return [0, 1]
    gaps = np.diff(times)
    gaps = np.append(gaps, np.median(gaps))
    if not in_slots:
        gaps *= slots_per_sweep / gaps[-1]
    return [0, *np.cumsum(np.maximum(1, gaps.round()).astype(int)).tolist()]


def _hold_last(snr_db: Array) -> None:
    """A beam keeps its last measurement, and has its first one before that."""
    for sweeps in (snr_db, snr_db[::-1]):
        for index in range(1, len(sweeps)):
            np.copyto(sweeps[index], sweeps[index - 1], where=np.isnan(sweeps[index]))


class Sweeps(MeasuredSource):
    def __init__(self, path: Path, slots_per_sweep: int, interpolate: bool) -> None:
        self._interpolate = interpolate
        text, notes = read_text(path)
        rows, in_slots = parse_sweeps(path, text)
        ues = _natural_order(row.ue for row in rows)
        stations = _natural_order(row.station for row in rows)
        times = sorted({row.time for row in rows})
        self._starts = _starts(times, in_slots, slots_per_sweep)
        replay = f", {len(times)} sweeps in a loop of {self._starts[-1]} slots"
        super().__init__("measured SNR" + replay * (len(times) > 1), len(ues), len(stations))
        self._names, self.stations, self.notes = ues, stations, notes
        self._first_beam = int(min(row.beam for row in rows) == 1)
        if self._first_beam:
            self.notes.append("The file's beams count from 1; satcts counts them from 0.")
        self._snr_db = [
            self._table(path, [r for r in rows if r.station.casefold() == name.casefold()], times)
            for name in stations
        ]
        if blank := [row.line for row in rows if row.snr_db == -np.inf]:
            self.notes.append(f"No SNR, so no signal, on lines {listing(blank, 5)}.")
        if unmeasured := sum(int(np.isnan(table[0]).sum()) for table in self._snr_db):
            self.notes.append(f"{unmeasured} (UE, beam) pairs have no row, so have no signal.")

    def _table(self, path: Path, rows: list[Measurement], times: list[float]) -> Array:
        shape = (len(times), self.ue_count, max(row.beam for row in rows) + 1 - self._first_beam)
        if np.prod(shape) > _MAX_CELLS:
            raise InputError(f"{path} has {len(times):,} times; give each whole sweep one time")
        sweep_of = {time: index for index, time in enumerate(times)}
        ue_of = {self.ue_id(index).casefold(): index for index in range(self.ue_count)}
        table = np.full(shape, np.nan)
        for row in rows:
            cell = sweep_of[row.time], ue_of[row.ue.casefold()], row.beam - self._first_beam
            if not np.isnan(table[cell]) and table[cell] != row.snr_db:
                raise InputError(
                    f"{path}, line {row.line}: a second, different SNR for {row.ue}, {row.station},"
                    f" beam {row.beam}; tell repeated sweeps apart with a time column"
                )
            table[cell] = row.snr_db
        _hold_last(table)
        return table
