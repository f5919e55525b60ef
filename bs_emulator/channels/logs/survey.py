"""The first pass over a log, which checks every row and keeps only its time and its beam."""

import math
from array import array
from collections import defaultdict

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.logs.layout import Layout
from bs_emulator.channels.logs.rows import Beam, Row

_Link = tuple[str, str]


def _gaps(time: Array, pair: Array) -> Array:
    order = np.lexsort((time, pair))
    gaps = np.diff(time[order])
    return np.asarray(gaps[(gaps > 0) & (np.diff(pair[order]) == 0)])


class Survey:
    def __init__(self) -> None:
        self.rows, self.blank_rows = 0, 0
        self.first_blank = ""
        self.heard: set[_Link] = set()
        self.beams: dict[str, set[Beam]] = defaultdict(set)
        self.sweep_ids: dict[str, list[str]] = {}
        self._pair_numbers: dict[tuple[Beam, Beam], int] = {}
        self._times: dict[_Link, array[float]] = defaultdict(lambda: array("d"))
        self._pairs: dict[_Link, array[int]] = defaultdict(lambda: array("i"))

    def add(self, layout: Layout, line: int, row: Row) -> None:
        link, numbers = (row.ue, row.station), self._pair_numbers
        self.rows += 1
        self._times[link].append(row.time)
        self._pairs[link].append(numbers.setdefault((row.beam, row.rx_beam), len(numbers)))
        self.beams[row.station].add(row.beam)
        if (ids := layout.sweep_ids) and self.sweep_ids.setdefault(row.station, ids) != ids:
            raise layout.table.fault(line, f"{row.station} has other beams in an earlier file")
        if max(row.levels_db) > -math.inf:
            self.heard.add(link)
        elif not ids:
            self.blank_rows += 1
            self.first_blank = self.first_blank or f"line {line} of {layout.table.path.name}"

    def times(self) -> set[float]:
        return {time for times in self._times.values() for time in times}

    def gaps(self) -> dict[str, float]:
        """Returns the usual gap between two measurements of a beam, for each UE that has one."""
        links: dict[str, list[_Link]] = defaultdict(list)
        for link in self._times:
            links[link[0]].append(link)
        found = {}
        for ue, its in links.items():
            each = [_gaps(np.asarray(self._times[at]), np.asarray(self._pairs[at])) for at in its]
            if (gaps := np.concatenate(each)).size:
                found[ue] = float(np.median(gaps))
        return found
