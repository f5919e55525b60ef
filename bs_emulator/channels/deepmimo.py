"""DeepMIMO v4 folders. They are read directly, because the `deepmimo` package unpickles."""

import json
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array, sum_paths
from bs_emulator.channels.arrays import ARRAY_SUFFIXES, read_arrays
from bs_emulator.channels.source import VectorSource
from bs_emulator.channels.text import read_text
from bs_emulator.settings import RadioModel
from shared.errors import InputError

_FARTHEST_LANDMARK_M = 100


def _read_sets(path: Path) -> tuple[list[tuple[int, int]], dict[int, int]]:
    """Each station's (set, point), and the size of each set of UEs."""
    text, _ = read_text(path)
    try:
        listed = json.loads(text)["txrx_sets"]
        entries = listed.values() if isinstance(listed, dict) else listed
        sets = sorted((int(s["id"]), int(s["num_points"]), s["is_tx"], s["is_rx"]) for s in entries)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not DeepMIMO v4's: it needs txrx_sets, each with id, is_tx, is_rx and "
            f"num_points ({type(error).__name__}: {error})"
        ) from error
    stations = [(id_, point) for id_, size, is_tx, _ in sets if is_tx for point in range(size)]
    # Stations are often receivers too; they are not UEs.
    ues = {id_: size for id_, size, is_tx, is_rx in sets if is_rx and not is_tx}
    if not stations or not sum(ues.values()):
        raise InputError(f"{path} needs a transmitting set and a set that only receives")
    return stations, ues


class DeepMimo(VectorSource):
    def __init__(self, folder: Path, paths: int | None) -> None:
        self._folder, self._paths = folder, paths
        self._stations, self._ue_sets = _read_sets(folder / "params.json")
        used = "all paths" if paths is None else f"the strongest {paths} of each link's paths"
        super().__init__(f"DeepMIMO v4, {used}", sum(self._ue_sets.values()), len(self._stations))

    def _open(self, key: str, stem: str) -> tuple[Path, Array]:
        for path in (self._folder / (stem + suffix) for suffix in ARRAY_SUFFIXES):
            if path.is_file():
                arrays = read_arrays(path)
                if key not in arrays and len(arrays) > 1:
                    raise InputError(f"{path} has no variable {key!r}")
                return path, arrays.get(key, next(iter(arrays.values())))
        raise InputError(f"{self._folder} lacks {stem}.mat (or .npz, .npy)")

    def _read(self, key: str, station: int, rx_set: int) -> Array:
        (tx_set, point), size = self._stations[station], self._ue_sets[rx_set]
        path, array = self._open(key, f"{key}_t{tx_set:03}_tx{point:03}_r{rx_set:03}")
        # One UE or one path may have been saved as a plain vector.
        if array.ndim < 2 or array.shape == (1, size):
            array = array.reshape(1, -1) if size == 1 else array.reshape(-1, 1)
        if array.ndim != 2 or len(array) != size:
            raise InputError(f"{path} has shape {array.shape}; params.json says {size} UEs")
        return array

    def ue_positions(self) -> Array:
        return np.vstack([self._read("rx_pos", 0, rx_set) for rx_set in self._ue_sets])

    def station_position(self, station: int) -> Array:
        tx_set, point = self._stations[station]
        stem = f"tx_pos_t{tx_set:03}_tx{point:03}_r{next(iter(self._ue_sets)):03}"
        path, position = self._open("tx_pos", stem)
        if position.size != 3:
            raise InputError(f"{path} has shape {position.shape}; a position has 3 numbers")
        return position.ravel().astype(float)

    def landmarks(self, spots: Array, station: int, radio: RadioModel) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        positions = self.ue_positions()
        (known,) = np.nonzero(np.isfinite(positions).all(axis=1))
        distance_m, nearest = KDTree(positions[known, :2]).query(spots[:, :2])
        if distance_m.max() > _FARTHEST_LANDMARK_M:
            x, y = spots[distance_m.argmax(), :2]
            raise InputError(
                f"a path passes ({x:.0f}, {y:.0f}), {distance_m.max():,.0f} m from the nearest "
                f"traced point; keep within {_FARTHEST_LANDMARK_M} m of one"
            )
        return positions[known[nearest]], self.checked_vectors(known[nearest], station, radio)

    def covered_ues(self) -> Array:
        reached = [
            np.hstack([np.isfinite(self._read("power", b, s)).any(axis=1) for s in self._ue_sets])
            for b in range(len(self.stations))
        ]
        return np.flatnonzero(np.any(reached, axis=0))

    def vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors, first = np.zeros((len(ues), radio.antennas), complex), 0
        for rx_set, size in self._ue_sets.items():
            inside = (first <= ues) & (ues < first + size)
            if inside.any():
                vectors[inside] = self._sum(ues[inside] - first, station, rx_set, radio)
            first += size
        return vectors

    def _sum(self, rows: Array, station: int, rx_set: int, radio: RadioModel) -> Array:
        keys = ("power", "phase", "aod_az", "aod_el")
        arrays = [self._read(key, station, rx_set)[rows].astype(float) for key in keys]
        if len({array.shape for array in arrays}) > 1:
            raise InputError(f"{', '.join(keys)} in {self._folder} differ in their number of paths")
        strongest = np.argsort(-arrays[0], axis=1, kind="stable")[:, : self._paths]  # NaN last
        power_db, *degrees = (np.take_along_axis(array, strongest, axis=1) for array in arrays)
        padding = np.isnan(power_db)
        phase, azimuth, zenith = np.radians(np.where(padding, 0, degrees))
        gains = np.where(padding, 0, 10 ** (power_db / 20)) * np.exp(1j * phase)
        return sum_paths(gains, np.sin(zenith) * np.sin(azimuth), np.cos(zenith), radio)
