"""A folder of h_U{ue}_B{station}.mat files, one channel vector each."""

import re
from itertools import product
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.arrays import read_arrays
from bs_emulator.channels.source import VectorSource
from bs_emulator.settings import RadioModel
from shared.errors import InputError, listing

_NAME = re.compile(r"h_U(\d+)_B(\d+)\.mat", re.IGNORECASE)


def find_link_files(folder: Path) -> dict[tuple[int, int], Path]:
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return {(int(match[1]), int(match[2])): path for match, path in matches if match}


class LinkFiles(VectorSource):
    def __init__(self, folder: Path, variable: str | None) -> None:
        self._files, self._variable = find_link_files(folder), variable
        self._ues, self._stations = (sorted(set(ids)) for ids in zip(*self._files, strict=True))
        links = product(self._ues, self._stations)
        if missing := [f"h_U{u}_B{b}.mat" for u, b in links if (u, b) not in self._files]:
            raise InputError(
                f"{folder} lacks {listing(missing, 5)}; save zeros for a link with no path"
            )
        super().__init__("one .mat file per link", len(self._ues), len(self._stations))
        self._names = [f"ue{number}" for number in self._ues]
        self.stations = [f"bs{number}" for number in self._stations]

    def _vector(self, path: Path) -> Array:
        arrays = read_arrays(path)
        names = [name for name, array in arrays.items() if array.size > 1] or list(arrays)
        for wanted in (self._variable, path.stem):
            if wanted in names:
                names = [wanted]
        if len(names) > 1:
            raise InputError(f"{path} holds {listing(names)}; choose one with --variable")
        array = arrays[names[0]]
        if array.size == 0 or array.size != max(array.shape):
            raise InputError(f"{path} holds shape {array.shape}; one channel vector was expected")
        return array.ravel()

    def vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        paths = [self._files[self._ues[ue], self._stations[station]] for ue in ues]
        vectors = [self._vector(path) for path in paths]
        for path, vector in zip(paths, vectors, strict=True):
            if len(vector) != len(vectors[0]):
                raise InputError(
                    f"{path} has {len(vector)} antennas but {paths[0].name} has {len(vectors[0])}"
                )
        return np.array(vectors)
