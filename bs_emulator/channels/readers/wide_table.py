"""Beam sweeps with a row for each sweep and a column for each beam, as RSRP logs have them."""

import math
import re
from collections import Counter, defaultdict

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.table import Table
from bs_emulator.channels.readers import sweep_table
from bs_emulator.channels.readers.beam_columns import families_in
from bs_emulator.channels.readers.sweep_table import Row, SweepTable, roles_of
from bs_emulator.channels.readers.units import unit_of
from bs_emulator.channels.readers.variable import choose
from bs_emulator.settings import Channels
from shared.errors import InputError

_TIME = re.compile(
    "(gps|utc|local|unix|system|log|elapsed|relative)?(datetime|timestamp|time|epoch|elapsed|t)"
    "(s|sec|seconds|ms|us|ns|utc|local)?"
)
# The usual gap between a link's sweeps is judged from so many rows.
_SAMPLED_ROWS = 50_000
_Sweep = list[float]


def _columns(table: Table) -> dict[str, int]:
    """Logs often give the time in several ways, of which the first will do."""
    columns = sweep_table.columns_for(table, ("ue", "station", "date"))
    if times := [at for at, key in enumerate(table.keys) if _TIME.fullmatch(key)]:
        columns["time"] = times[0]
    elif "slot" in roles_of(table):  # Beside a time, it is the slot in the frame.
        columns |= sweep_table.columns_for(table, ["slot"])
    return columns


class WideTable(SweepTable[_Sweep]):
    def __init__(self, table: Table, channels: Channels) -> None:
        path, families = table.file.path, {family.name: family for family in families_in(table)}
        family = families[choose(list(families), channels.variable, f"sets of columns in {path}")]
        ((beam_id, times),) = Counter(family.ids).most_common(1)
        if times > 1:
            raise table.fault(table.header_line, f"{times} columns are beam {beam_id}")
        self.unit = unit_of(path, [table.names[at] for at in family.columns], channels.unit)
        self._sampled: dict[tuple[str, str], list[float]] = defaultdict(list)
        super().__init__(table, columns := _columns(table), family.columns)
        self.description = f"measured powers in the columns {family.name}"
        self._beams, self.beam_ids = [len(family.ids)] * len(self.stations), family.ids
        if len(self._times) > 1:
            gaps = np.hstack([np.diff(np.unique(times)) for times in self._sampled.values()])
            self._period = float(np.median(gaps)) if gaps.size else float(np.ptp(self._times)) * 2
            pace = 1 if "slot" in columns else channels.slots_per_sweep / self._period
            last_gap = float(np.median(np.diff(self._times)))
            self._play(
                sweep_table.starts_of(self._times, pace, last_gap), channels.interpolate, "sweeps"
            )
            if not {"slot", "date", "time"} & set(columns):
                self.note("There is no time column, so the rows are played in order.")

    def _untimed(self, earlier_rows: int) -> float:
        return earlier_rows

    def _powers(self, row: list[str]) -> _Sweep:
        names, unit = self._table.names, self.unit
        return [cells.level_db(row[at], names[at], unit) for at in self._power_columns]

    def _survey(self, line: int, row: Row[_Sweep]) -> bool:
        if line <= _SAMPLED_ROWS:
            self._sampled[row.ue, row.station].append(row.time)
        return max(row.powers) > -math.inf

    def _bridge(self, sweeps: Array) -> None:
        """Where links are swept at their own times, a row lasts until its link's next is due."""
        (steps,) = np.nonzero(~np.isnan(sweeps[:, 0]))
        if len(steps) in (0, self.steps):
            return
        own = self._times[steps]
        on_time = np.diff(own, append=np.inf) < 1.5 * self._period
        ends = np.where(on_time, np.roll(own, -1), own + 0.9 * self._period)
        for step, end in zip(steps, np.searchsorted(self._times, ends), strict=True):
            sweeps[step + 1 : end] = sweeps[step]

    def _levels_db(self, ues: Array) -> list[Array]:
        levels = np.full((len(self.stations), self.steps, len(ues), self._beams[0]), np.nan)
        for line, station, step, place, sweep in self._placed(ues):
            known = levels[station, step, place]
            if not math.isnan(known[0]) and known.tolist() != sweep:
                raise self._second_sweep(line, self.ue_id(ues[place]), self.stations[station])
            known[:] = sweep
        for station, place in np.ndindex(len(self.stations), len(ues)):
            self._bridge(levels[station, :, place])
        if missing := int(np.isnan(levels[..., 0]).sum()):
            self.note(f"A UE has no row for a station at {missing:,} steps, so no signal there.")
        return list(levels)

    def _second_sweep(self, line: int, ue: str, station: str) -> InputError:
        return self._table.fault(
            line,
            f"a second sweep of {ue} and {station} at the same time. If a column such as PCI tells "
            "them apart, name it station or ue; else write finer times, or leave the time out",
        )
