"""A folder of h_U{ue}_B{station}.mat files, one channel vector each."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.arrays import Arrays
from bs_emulator.channels.source import Source, VectorSource
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError, listing

KIND = "a folder of h_U1_B1.mat files"
_NAME = re.compile(r"h_U(\d+)_B(\d+)\.mat", re.IGNORECASE)


def _find(folder: Path) -> dict[tuple[int, int], Path]:
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return {(int(match[1]), int(match[2])): path for match, path in matches if match}


def claims(path: Path) -> bool:
    return path.is_dir() and bool(_find(path))


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    return _LinkFiles(path, channels.variable)


class _LinkFiles(VectorSource):
    options = ("variable",)

    def __init__(self, folder: Path, variable: str | None) -> None:
        self._files, self._variable = _find(folder), variable
        self._ues, self._stations = (sorted(set(ids)) for ids in zip(*self._files, strict=True))
        links = product(self._ues, self._stations)
        if missing := [f"h_U{u}_B{b}.mat" for u, b in links if (u, b) not in self._files]:
            raise InputError(
                f"{folder} lacks {listing(missing, 5)}; save zeros for a link with no path"
            )
        super().__init__("one .mat file per link", len(self._ues), len(self._stations))
        self._names = [f"ue{number}" for number in self._ues]
        self.stations = [f"bs{number}" for number in self._stations]

    def _path(self, ue: int, station: int) -> Path:
        return self._files[self._ues[ue], self._stations[station]]

    def _vector(self, path: Path) -> Array:
        arrays = Arrays(path)
        names = [name for name, array in arrays.items() if array.size > 1] or list(arrays)
        for wanted in (self._variable, path.stem):
            if wanted in names:
                names = [wanted]
        if len(names) > 1:
            raise InputError(f"{path} holds {listing(names)}; choose one with --variable")
        array = arrays[names[0]]
        if array.size == 0 or array.size != max(array.shape, default=0):
            raise InputError(f"{path} holds shape {array.shape}; one channel vector was expected")
        return array.take().ravel()

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        for ue in range(self.ue_count):
            heard = any(self._vector(self._path(ue, station)).any() for station in stations)
            yield np.full(int(heard), ue)

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        paths = [self._path(ue, station) for ue in ues]
        vectors = [self._vector(path) for path in paths]
        for path, vector in zip(paths, vectors, strict=True):
            if len(vector) != len(vectors[0]):
                raise InputError(
                    f"{path} has {len(vector)} antennas but {paths[0].name} has {len(vectors[0])}"
                )
        return np.array([vectors])
