"""Beam sweeps with a row for each measurement: ue, station, beam and snr_db."""

import math

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.table import Table, words_of
from bs_emulator.channels.readers import sweep_table
from bs_emulator.channels.readers.sweep_table import Row, SweepTable, roles_of
from bs_emulator.channels.readers.units import unit_of
from bs_emulator.channels.readers.variable import choose
from bs_emulator.settings import Channels
from shared import limits
from shared.errors import listing

REQUIRED = ("ue", "station", "beam", "snrdb")
_LEVELS = {"snr", "sinr", "rsrp", "rssi", "power"}
_Measurement = tuple[int, float]


def power_columns(table: Table) -> list[int]:
    """Returns None unless the table has a column of beam numbers."""
    if "beam" not in (roles := roles_of(table)):
        return []
    named = enumerate(table.names)
    return [at for at, name in named if roles[at] == "snrdb" or _LEVELS & {*words_of(name)}]


def _hold_last(snr_db: Array) -> None:
    """A beam keeps its last measurement, and has its first one before that."""
    for sweeps in (snr_db, snr_db[::-1]):
        for index in range(1, len(sweeps)):
            np.copyto(sweeps[index], sweeps[index - 1], where=np.isnan(sweeps[index]))


class LongTable(SweepTable[_Measurement]):
    def __init__(self, table: Table, channels: Channels) -> None:
        columns = sweep_table.columns_for(table, (*REQUIRED, "time", "slot"))
        self._beam, level = columns.pop("beam"), columns.pop("snrdb", None)
        if level is None or (channels.variable and len(power_columns(table)) > 1):
            names = [table.names[at] for at in power_columns(table)]
            name = choose(names, channels.variable, f"columns of powers in {table.file.path}")
            level = table.names.index(name)
        self._level, name = level, table.names[level]
        self.unit = unit_of(
            table.file.path, ["dB" if table.keys[level] == "snrdb" else name], channels.unit
        )
        self._lowest_beam, self._highest_beam = limits.MAX_BEAMS, dict[str, int]()
        self._blank_lines: list[int] = []
        super().__init__(table, columns, [self._beam, level])
        self._first_beam = int(self._lowest_beam == 1)
        self._beams = [self._highest_beam[s] + 1 - self._first_beam for s in self._stations]
        if self._first_beam:
            self.beam_ids = [str(beam + 1) for beam in range(max(self._beams))]
        if len(self._times) > 1:
            gap = float(np.median(np.diff(self._times)))
            pace = 1 if "slot" in columns else channels.slots_per_sweep / gap
            self._play(
                sweep_table.starts_of(self._times, pace, gap), channels.interpolate, "sweeps"
            )
        if self._blank_lines:
            more = " and more" * (len(self._blank_lines) > 5)
            self.note(f"No SNR, so no signal, on lines {listing(self._blank_lines[:5])}{more}.")

    def _powers(self, row: list[str]) -> _Measurement:
        beam = cells.whole(row[self._beam], "beam", limits.MAX_BEAMS - 1)
        return beam, cells.level_db(row[self._level], self._table.names[self._level], self.unit)

    def _survey(self, line: int, row: Row[_Measurement]) -> bool:
        beam, level_db = row.powers
        self._lowest_beam = min(self._lowest_beam, beam)
        self._highest_beam[row.station] = max(self._highest_beam.get(row.station, 0), beam)
        if level_db == -math.inf and len(self._blank_lines) <= 5:
            self._blank_lines.append(line)
        return level_db > -math.inf

    def _levels_db(self, ues: Array) -> list[Array]:
        tables = [np.full((self.steps, len(ues), beams), np.nan) for beams in self._beams]
        for line, station, step, place, (beam, level_db) in self._placed(ues):
            if not 0 <= beam - self._first_beam < self._beams[station]:
                raise self._table.fault(line, "the file changed while it was being read")
            table, cell = tables[station], (step, place, beam - self._first_beam)
            if not math.isnan(table[cell]) and table[cell] != level_db:
                link = f"{self.ue_id(ues[place])}, {self.stations[station]}, beam {beam}"
                raise self._table.fault(
                    line,
                    f"a second, different SNR for {link}; tell repeated sweeps apart with a time "
                    "column",
                )
            table[cell] = level_db
        for table in tables:
            _hold_last(table)
        if unmeasured := sum(int(np.isnan(table[0]).sum()) for table in tables):
            self.note(f"{unmeasured} (UE, beam) pairs have no row, so have no signal.")
        return tables
