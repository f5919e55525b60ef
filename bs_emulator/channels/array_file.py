"""One array [UE, station, antenna] in one file."""

from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.source import VectorSource
from bs_emulator.settings import RadioModel
from shared.errors import InputError, listing

_AXES = ["ue", "station", "antenna"]


def _pick_variable(path: Path, arrays: dict[str, Array], variable: str | None) -> str:
    shapes = listing([f"{name} {array.shape}" for name, array in arrays.items()])
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{path} has no variable {variable!r}; it has {shapes}")
        return variable
    candidates = [name for name, array in arrays.items() if array.ndim >= 3] or list(arrays)
    if len(candidates) > 1:
        raise InputError(f"{path} holds several arrays: {shapes}; choose one with --variable")
    return candidates[0]


def _in_doubt(shape: tuple[int, ...], antennas: int) -> bool:
    if len(shape) != 3:
        return True
    ues, stations, last = shape
    if stations > max(ues, 8):
        return True
    if last == antennas:
        return False
    return antennas in shape or (last < max(shape) and (last < 8 or last.bit_count() > 1))


def _arrange(path: Path, array: Array, axes: str | None, antennas: int) -> Array:
    if axes is None:
        if _in_doubt(array.shape, antennas):
            raise InputError(
                f"the axes of {path} are in doubt: its shape is {array.shape}, and [UE, station, "
                "antenna] was expected; name them in order, as in --axes antenna,station,ue"
            )
        return array
    names = [name.strip().lower().removesuffix("s") for name in axes.split(",")]
    if array.ndim != len(names):
        array = array.squeeze()
    if array.ndim != len(names) or sorted(names) not in (sorted(_AXES), ["antenna", "ue"]):
        raise InputError(
            f"--axes must name each axis of shape {array.shape} once, from ue, station and "
            "antenna; station may be left out"
        )
    if "station" not in names:
        array, names = array[..., None], [*names, "station"]
    return array.transpose([names.index(name) for name in _AXES])


class ArrayFile(VectorSource):
    def __init__(
        self,
        path: Path,
        arrays: dict[str, Array],
        variable: str | None,
        axes: str | None,
        antennas: int,
    ) -> None:
        name = _pick_variable(path, arrays, variable)
        if arrays[name].size == 0:
            raise InputError(f"the array in {path} is empty: its shape is {arrays[name].shape}")
        self._array = _arrange(path, arrays[name], axes, antennas)
        ues, stations, antennas = self._array.shape
        super().__init__(f"an array of channel vectors, {antennas} antennas", ues, stations)
        if not np.iscomplexobj(self._array):
            self.notes.append("The array is real; it is read as linear channel gains, not as dB.")

    def vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        return np.asarray(self._array[ues, station])
