"""DeepMIMO v4 folders. They are read directly, because the `deepmimo` package unpickles.

A dynamic scenario has a folder for each scene, and params.json beside them or in each.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.arrays import ARRAY_SUFFIXES, Arrays
from bs_emulator.channels.files.cells import natural
from bs_emulator.channels.files.stored import Stored
from bs_emulator.channels.files.text import read_text
from bs_emulator.channels.rays import Rays, RaySource
from bs_emulator.channels.source import NO_MOVES, Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError

KIND = "a DeepMIMO v4 folder"
_PARAMS = "params.json"
_MOST_SETS, _MOST_STATIONS, _MOST_UES = 10**6, 10**5, 10**9


class _Params(NamedTuple):
    stations: list[tuple[int, int]]  # (set, point)
    ue_sets: dict[int, int]  # each set's size
    set_names: dict[int, str]
    scenes: int


def _read_params(path: Path) -> _Params:
    text = read_text(path)
    try:
        params = json.loads(text)
        listed = params["txrx_sets"]
        entries = listed.values() if isinstance(listed, dict) else listed
        sets = sorted((int(s["id"]), int(s["num_points"]), s["is_tx"], s["is_rx"]) for s in entries)
        names = {int(s["id"]): str(s["name"]) for s in entries if s.get("name")}
        scenes = int((params.get("scene") or {}).get("num_scenes") or 1)
        for id_, size, is_tx, _ in sets:
            if not (0 <= id_ < _MOST_SETS and 0 <= size < (_MOST_STATIONS if is_tx else _MOST_UES)):
                raise ValueError("an id or num_points is out of range")
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{path} is not DeepMIMO v4's: it needs txrx_sets, each with id, is_tx, is_rx and "
            f"num_points ({type(error).__name__}: {error})"
        ) from error
    stations = [(id_, point) for id_, size, is_tx, _ in sets if is_tx for point in range(size)]
    # Stations are often receivers too; they are not UEs.
    ues = {id_: size for id_, size, is_tx, is_rx in sets if is_rx and not is_tx and size}
    if not stations or not ues:
        raise InputError(f"{path} needs a transmitting set and a set that only receives")
    return _Params(stations, ues, names, scenes)


def _has_rays(folder: Path) -> bool:
    return any(folder.glob("power_t*_tx*_r*"))


def _scenes(folder: Path) -> list[Path]:
    if _has_rays(folder):
        return [folder]
    inside = (path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    return sorted(filter(_has_rays, inside), key=lambda path: natural(path.name)) or [folder]


def _params_of(scene: Path) -> Path | None:
    beside = [scene.resolve().parent] if _has_rays(scene) else []
    return next((f / _PARAMS for f in (scene, *beside) if (f / _PARAMS).is_file()), None)


def claims(path: Path) -> bool:
    if not path.is_dir():
        return path.name == _PARAMS
    if _params_of(path):
        return True
    # Its folders may be the scenes of one scenario, or still scenarios of their own.
    params = _params_of(_scenes(path)[0])
    return params is not None and _read_params(params).scenes > 1


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    return _DeepMimo(path if path.is_dir() else path.parent, channels)


def _open(scene: Path, key: str, link: tuple[int, int], rx_set: int) -> Stored:
    stem = f"{key}_t{link[0]:03}_tx{link[1]:03}_r{rx_set:03}"
    for path in (scene / (stem + suffix) for suffix in ARRAY_SUFFIXES):
        if path.is_file():
            arrays = Arrays(path)
            if key not in arrays and len(arrays) > 1:
                raise InputError(f"{path} has no variable {key!r}")
            if (array := arrays.get(key, next(iter(arrays.values())))).is_complex:
                raise InputError(f"{path} is complex; DeepMIMO's {key} is real")
            return array
    raise InputError(f"{scene} lacks {stem}.mat (or .npz, .npy)")


class _DeepMimo(RaySource):
    def __init__(self, folder: Path, channels: Channels) -> None:
        self._scenes = _scenes(folder)
        first, *others = dict.fromkeys(_params_of(s) or folder / _PARAMS for s in self._scenes)
        params = _read_params(first)
        self._stations, self._ue_sets = params.stations, params.ue_sets
        for path in others:
            if ((other := _read_params(path)).stations, other.ue_sets) != params[:2]:
                raise InputError(
                    f"{path} has other stations or UEs than {first}, so a UE cannot be followed "
                    "through the scenes; give the folder of one scene"
                )
        ues = sum(self._ue_sets.values())
        super().__init__("DeepMIMO v4", ues, len(self._stations), channels.paths)
        self.beside = [folder, first, *others]
        self._play_evenly(len(self._scenes), channels)
        if params.scenes != self.steps:
            self.note(
                f"The scenario has {params.scenes:,} scenes, and {folder} holds {self.steps}."
            )
        for station, (tx_set, point) in zip(self.stations, self._stations, strict=True):
            if name := params.set_names.get(tx_set):
                alone = point == 0 and (tx_set, 1) not in self._stations
                self.station_names[station] = name if alone else f"{name}, point {point}"

    def _by_ue(self, scene: Path, key: str, station: int, rx_set: int) -> Stored:
        array, size = _open(scene, key, self._stations[station], rx_set), self._ue_sets[rx_set]
        # One UE or one path may have been saved as a plain vector.
        if array.size and (len(array.shape) < 2 or array.shape == (1, size)):
            array = Stored.holding(
                array.path, array.take().reshape((1, -1) if size == 1 else (-1, 1))
            )
        if len(array.shape) != 2 or array.shape[0] != size:
            raise InputError(f"{array.path} has shape {array.shape}; params.json says {size} UEs")
        return array

    def _sets(self) -> Iterator[tuple[int, int, int]]:
        """Returns each set of UEs, with its first UE and the one after its last."""
        first = 0
        for rx_set, size in self._ue_sets.items():
            yield rx_set, first, first + size
            first += size

    def ue_positions(self) -> Array:
        arrays = [self._by_ue(self._scenes[0], "rx_pos", 0, rx_set) for rx_set in self._ue_sets]
        for array in arrays:
            if array.shape[1] != 3:
                raise InputError(f"{array.path} has shape {array.shape}; a position has 3 numbers")
        return np.vstack([array.take() for array in arrays])

    def station_position(self, station: int) -> Array:
        if self.steps > 1:
            raise InputError(NO_MOVES)
        array = _open(self._scenes[0], "tx_pos", self._stations[station], next(iter(self._ue_sets)))
        if array.size != 3:
            raise InputError(f"{array.path} has shape {array.shape}; a position has 3 numbers")
        return array.take().ravel().astype(float)

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        for rx_set, first, _ in self._sets():
            powers = (self._by_ue(self._scenes[0], "power", b, rx_set) for b in stations)
            yield first + np.unique(np.hstack([p.where_any(0, np.isfinite, {}) for p in powers]))

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors = np.zeros((self.steps, len(ues), radio.antennas), complex)
        for rx_set, first, end in self._sets():
            if (inside := (first <= ues) & (ues < end)).any():
                for step, scene in enumerate(self._scenes):
                    rays = self._rays(scene, ues[inside] - first, station, rx_set)
                    vectors[step, inside] = self._sum(rays, radio)
        return vectors

    def _rays(self, scene: Path, rows: Array, station: int, rx_set: int) -> Rays:
        keys = ("power", "phase", "aod_az", "aod_el")
        arrays = [self._by_ue(scene, key, station, rx_set) for key in keys]
        if len({array.shape for array in arrays}) > 1:
            raise InputError(f"{', '.join(keys)} in {scene} differ in their number of paths")
        return Rays(*(array.take({0: rows}).astype(float) for array in arrays))
