"""DeepMIMO v3 folders: params.mat, and each station's UEs in BS{b}_UE_{first}-{end}.mat."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.arrays import Arrays
from bs_emulator.channels.files.mat5 import cell_fields
from bs_emulator.channels.files.sizes import MAX_ARRAY_BYTES, check_file
from bs_emulator.channels.rays import Rays, RaySource
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError

KIND = "a DeepMIMO v3 folder"
_PARAMS = "params.mat"
_NAME = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")
# The rows of a UE's paths. With Doppler there are two more.
_ROWS, _PHASE, _POWER, _AZIMUTH, _ZENITH = 8, 0, 2, 5, 6


class _Part(NamedTuple):
    first: int
    end: int
    path: Path


def _find(folder: Path) -> dict[int, list[_Part]]:
    parts = defaultdict(list)
    for path in folder.iterdir():
        if match := _NAME.fullmatch(path.name):
            parts[int(match[1])].append(_Part(int(match[2]), int(match[3]), path))
    return {station: sorted(parts[station]) for station in sorted(parts)}


def claims(path: Path) -> bool:
    if path.is_dir():
        return bool(_find(path))
    return bool(_NAME.fullmatch(path.name) or (path.name == _PARAMS and _find(path.parent)))


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    if not path.is_dir() and path.name != _PARAMS:
        raise InputError(f"{path} is a part of a DeepMIMO v3 scenario; give its folder")
    return _DeepMimo(path if path.is_dir() else path.parent, channels.paths)


def _count_ues(folder: Path, stations: dict[int, list[_Part]]) -> int:
    count = max(part.end for parts in stations.values() for part in parts)
    for station, parts in stations.items():
        ends, firsts = [0, *(part.end for part in parts)], [*(part.first for part in parts), count]
        for end, first in zip(ends, firsts, strict=True):
            if end < first:
                raise InputError(f"{folder} lacks BS{station}_UE_{end}-{first}.mat")
            if end > first:
                raise InputError(f"two files of BS{station} in {folder} hold UE {first}")
    if not count:
        raise InputError(f"{folder} holds no UEs")
    return count


class _DeepMimo(RaySource):
    def __init__(self, folder: Path, paths: int | None) -> None:
        if not (folder / _PARAMS).is_file():
            raise InputError(f"{folder} lacks {_PARAMS}, which gives the transmit power")
        params, found = Arrays(folder / _PARAMS), _find(folder)
        if (power_dbm := params.number("transmit_power")) is None:
            raise InputError(f"{params.path} has no transmit_power")
        super().__init__("DeepMIMO v3", _count_ues(folder, found), len(found), paths)
        self._power_dbm, self._parts, self.beside = power_dbm, list(found.values()), [folder]
        self.stations = [f"bs{number}" for number in found]
        if (listed := params.number("num_BS")) not in (None, len(found)):
            self.note(f"The scenario has {listed:g} stations, and {folder} holds {len(found)}.")
        self._variable = "channels"
        if params.number("dual_polar_available"):
            self._variable = "channels_VV"
            self.note("Of the four polarisations, vertical to vertical is read.")

    def _paths_in(self, part: _Part, rows: Container[int]) -> Iterator[tuple[int, Array]]:
        """Gives the UE's number and its paths [quantity, path], for those rows of the file."""
        check_file(part.path, MAX_ARRAY_BYTES)
        for row, paths in cell_fields(part.path, self._variable, "p", part.end - part.first, rows):
            if paths.size and (paths.ndim != 2 or len(paths) < _ROWS):
                raise InputError(
                    f"a UE's paths in {part.path} have shape {paths.shape}, not 8 rows"
                )
            yield part.first + row, paths

    def _positions(self, path: Path, name: str, rows: int) -> Array:
        array = Arrays(path).get(name)
        if not array or array.is_complex or array.shape[:-1] != (rows,) or array.shape[-1] < 3:
            raise InputError(f"{path} has no {name} with {rows} positions")
        return array.take({1: np.arange(3)})

    def ue_positions(self) -> Array:
        parts = self._parts[0]
        return np.vstack([self._positions(p.path, "rx_locs", p.end - p.first) for p in parts])

    def station_position(self, station: int) -> Array:
        path, number = self._parts[station][0].path, int(self.stations[station].removeprefix("bs"))
        if "tx_loc" in Arrays(path):
            return np.asarray(self._positions(path, "tx_loc", 1)[0], float)
        # In older scenarios it is known only as a receiver of the links between stations.
        if not (links := path.with_name(f"BS{number}_BS.mat")).is_file():
            raise InputError(f"{path} has no tx_loc, and there is no {links.name} beside it")
        array = Arrays(links).get("rx_locs")
        rows = max(number, array.shape[0] if array and array.shape else 0)
        return np.asarray(self._positions(links, "rx_locs", rows)[number - 1], float)

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        for batch in self._parts[0]:
            found = {
                ue
                for station in stations
                for part in self._parts[station]
                for ue, paths in self._overlap(part, batch)
                if paths.size
            }
            yield np.array(sorted(found), int)

    def _overlap(self, part: _Part, batch: _Part) -> Iterator[tuple[int, Array]]:
        if part.first < batch.end and batch.first < part.end:
            yield from self._paths_in(part, range(batch.first - part.first, batch.end - part.first))

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors = np.zeros((1, len(ues), radio.antennas), complex)
        for part in self._parts[station]:
            rows = {int(ue) - part.first for ue in ues if part.first <= ue < part.end}
            for ue, paths in self._paths_in(part, rows) if rows else ():
                if paths.size:
                    p = paths.astype(float)[:, None]
                    rays = Rays(p[_POWER] - self._power_dbm, p[_PHASE], p[_AZIMUTH], p[_ZENITH])
                    vectors[0, ues == ue] = self._sum(rays, radio)
        return vectors
