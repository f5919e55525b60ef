"""Tables of measurements as channels. After a survey, a second pass keeps the chosen UEs."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.logs import timeline
from bs_emulator.channels.logs.folder import Member
from bs_emulator.channels.logs.layout import Layout
from bs_emulator.channels.logs.names import is_own
from bs_emulator.channels.logs.numbering import number_beams
from bs_emulator.channels.logs.pace import Pace
from bs_emulator.channels.logs.rows import Beam, Pass
from bs_emulator.channels.logs.survey import Survey
from bs_emulator.channels.logs.timeline import Series
from bs_emulator.channels.source import TABLE_OPTIONS, MeasuredSource
from bs_emulator.settings import Channels, RadioModel
from shared import limits
from shared.errors import InputError

# A table is spread out to every time, UE and beam. It may grow to this, and by this for each row.
_FREE_NUMBERS, _NUMBERS_A_ROW = 10_000_000, 5000


def _form(layout: Layout) -> object:
    """Returns what the tables of one folder must share."""
    counts = [len(layout.roles[role]) for role in ("time", "beam")]
    return layout.unit, layout.time_format, counts, layout.sweep_ids is None


class Log(MeasuredSource):
    options = (*MeasuredSource.options, *TABLE_OPTIONS)

    def __init__(
        self, path: Path, tables: list[tuple[Layout, Member]], channels: Channels, slot_ms: float
    ) -> None:
        self._path, self._marks, (layout, first) = path, cells.Marks(channels.no_value), tables[0]
        self._layout, self.unit = layout, layout.unit
        reading, survey = Pass(layout.time_format, self._marks), Survey()
        self._tables = []
        for each, member in tables:
            if _form(each) != _form(layout):
                raise InputError(f"{member.path} has other columns or units than {first.path.name}")
            line = 0
            for line, row in reading.rows(each, member):
                survey.add(each, line, row)
            self._tables.append((each, member, line))
        if not survey.rows:
            why = ": no row fits --where" if channels.where else ""
            why = ": every row lacks a time or an id" if reading.unplaced else why
            raise InputError(f"{path} has no measurements{why}")
        self._row_count, self._heard = survey.rows, survey.heard
        ids = (sorted(keys, key=cells.natural) for keys in reading.spelling.values())
        self._ues, self._stations = ids
        if len(self._stations) > limits.MAX_BEAMS:
            raise InputError(f"{path} names {len(self._stations):,} stations")
        wide = f"measured powers in the columns {layout.value.name}"
        kind = wide if layout.sweep_ids else "measured SNR"
        super().__init__(kind, len(self._ues), len(self._stations))
        self._name(reading.spelling)
        # The ids of SSBs and sectors are a standard's, and must stay as they are.
        is_plain = all(is_own(layout.table.names[at], "beam") for at in layout.roles["beam"])
        self._numbering = number_beams(path, survey, self._stations, may_count_from_1=is_plain)
        self._beams, self.beam_ids = self._numbering.counts, self._numbering.ids
        times, unit_s = survey.times() | reading.silent_times, reading.clock.seconds_per_unit
        self._pace = Pace(layout, times, survey.gaps(), unit_s)
        self._play(self._pace.starts(channels, slot_ms), channels.interpolate, "sweeps")
        self.note(*dict.fromkeys(note for each, _ in tables for note in each.notes()))
        self.note(*self._pace.notes(channels, slot_ms))
        if reading.unplaced:
            self.note(f"Rows that lack a time or an id are left out: {reading.unplaced:,} of them.")
        if survey.blank_rows:
            self.note(
                f"Rows without a value are read as no signal: {survey.blank_rows:,} of them, from "
                f"{survey.first_blank} on."
            )

    def _name(self, spelling: dict[str, dict[str, str]]) -> None:
        """A guessed column with one id tells nothing apart, so the usual ue1 or bs1 stays."""
        ues, guessed = [spelling["ue"][ue] for ue in self._ues], self._layout.guessed
        self._names = ["ue1"] if len(ues) == 1 and "ue" in guessed else ues
        self.stations = [spelling["station"][station] for station in self._stations]
        if len(self.stations) == 1 and "station" in guessed:
            own = self.stations[0].removeprefix("bs")
            self.stations, self.station_names = ["bs1"], {"bs1": f"{guessed['station']} {own}"}

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        columns = self._numbering.grid_columns
        return {"codebook": "grid", "columns": columns} if columns else {}

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        chosen = {self._stations[station] for station in stations}
        heard = {ue for ue, station in self._heard if station in chosen}
        yield np.flatnonzero([ue in heard for ue in self._ues])

    def _check_size(self, ues: int) -> None:
        super()._check_size(ues)
        rows, beams, width = self._row_count, sum(self._beams), len(self._layout.sweep_ids or ())
        if self.steps * ues * beams > _FREE_NUMBERS + rows * (_NUMBERS_A_ROW + width):
            raise InputError(
                f"{self._path} is too sparse: {rows:,} rows would be spread over "
                f"{self.steps:,} times × {ues:,} UEs × {beams:,} beams; choose fewer UEs, give a "
                "sweep's rows one time, or number the beams without gaps"
            )

    def _series(self, ues: set[str]) -> dict[str, dict[int, list[Series]]]:
        """Returns the measurements by UE and station, in a series for each receive beam."""
        found: dict[tuple[str, int, Beam, int], array[float]] = defaultdict(lambda: array("d"))
        reading, times = Pass(self._layout.time_format, self._marks, ues), {*self._pace.times}
        stations = {station: at for at, station in enumerate(self._stations)}
        for layout, member, last_line in self._tables:
            for line, row in reading.rows(layout, member, last_line):
                station = stations.get(row.station, -1)
                beam = self._numbering.number.get(row.beam, math.inf)
                if station < 0 or beam >= self._beams[station] or row.time not in times:
                    raise layout.table.fault(line, "the file changed while it was being read")
                numbers = [row.time, beam, *row.levels_db]
                found[row.ue, station, row.rx_beam, len(numbers)].extend(numbers)
        links: dict[str, dict[int, list[Series]]] = {ue: defaultdict(list) for ue in ues}
        repeats = 0
        for (ue, station, _, width), flat in found.items():
            rows = np.reshape(flat, (-1, width))
            series, more = timeline.averaged(
                Series(rows[:, 0], rows[:, 1].astype(int), rows[:, 2:])
            )
            links[ue][station].append(series)
            repeats += more
        if repeats:
            self.note(
                f"Several rows for one time and beam give their mean power: {repeats:,} such "
                "groups differ. If a column tells them apart, use it in --columns or --where."
            )
        return links

    def _levels_db(self, ues: Array) -> list[Array]:
        levels_db = [np.full((self.steps, len(ues), beams), -np.inf) for beams in self._beams]
        links = self._series({self._ues[ue] for ue in ues})
        for place, ue in enumerate(self._ues[at] for at in ues):
            own = {station: levels_db[station][:, place] for station in links[ue]}
            timeline.lay_out(links[ue], self._pace.cadence(ue), self._pace.times, own)
        if silent := sum(int(np.isinf(each).all(axis=2).sum()) for each in levels_db):
            share = silent / (self.steps * len(ues) * len(levels_db))
            self.note(
                "A station is heard only where the log has it. On average a link has no signal in "
                f"{100 * share:.3g}% of the steps."
            )
        return levels_db
