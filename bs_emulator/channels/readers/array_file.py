"""A file of arrays: settles which one is meant, and what its axes are, or else asks."""

import re
from pathlib import Path

import numpy as np

from bs_emulator.channels.files.arrays import ARRAY_SUFFIXES, Arrays
from bs_emulator.channels.files.stored import Stored
from bs_emulator.channels.readers.axes import NamedArray, parse_axes, places_of
from bs_emulator.channels.readers.power_array import PowerArray
from bs_emulator.channels.readers.trace import LEVELS, Trace
from bs_emulator.channels.readers.vector_array import VectorArray
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError, listing

KIND = "an array in .npy, .npz or .mat"
_USUAL = ["ue", "station", "antenna"]
_USUAL_FFT_SIZE = 512
_POWERS = re.compile("rssi|rsrp|snr|sinr|pow|pwr|beam", re.IGNORECASE)
_PLACES = re.compile("pos|loc|coord|dist", re.IGNORECASE)
_POWER_AXES = {1: "beam", 2: "time,beam", 3: "time,ue,beam", 4: "time,ue,station,beam"}
_GAIN_AXES = {
    1: "antenna",
    2: "ue,antenna",
    3: "ue,antenna,path or --axes antenna,station,ue",
    4: "ue,rx_antenna,antenna,subcarrier (DeepMIMO's; with freq_domain=False it ends in path)",
    6: "ue,rx_antenna,station,antenna,path,time (Sionna's cir; its cfr ends in time,subcarrier)",
}


def claims(path: Path) -> bool:
    return path.suffix.lower() in ARRAY_SUFFIXES and not path.is_dir()


def _could_be_channels(name: str, array: Stored) -> bool:
    """Positions, a frequency and such often lie beside the channels."""
    long = [size for size in array.shape if size > 1]
    if len(array.shape) >= 3 or len(long) < 2:
        return len(array.shape) >= 3
    return bool(_POWERS.search(name)) or (min(long) > 4 and not _PLACES.search(name))


def _fits(array: Stored, names: list[str]) -> bool:
    return places_of(names, array.shape) is not None and not ("beam" in names and array.is_complex)


def _pick_variable(arrays: Arrays, variable: str | None, names: list[str] | None) -> str:
    shapes = listing([f"{name} {array.shape}" for name, array in arrays.items()])
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{arrays.path} has no variable {variable!r}; it has {shapes}")
        return variable
    pool = [name for name, array in arrays.items() if names and _fits(array, names)] or list(arrays)
    solid = [name for name in pool if arrays[name].size > 1] or pool
    likely = [name for name in solid if _could_be_channels(name, arrays[name])]
    if not any(len(arrays[name].shape) >= 3 for name in likely):
        likely = [name for name in solid if name in likely or arrays[name].is_complex] or solid
    if len(likely) > 1:
        raise InputError(
            f"{arrays.path} holds several arrays: {shapes}; choose one with --variable. Powers by "
            "beam also need their axes and unit, as in --axes time,beam --unit db"
        )
    return likely[0]


def _in_doubt(shape: tuple[int, ...], antennas: int) -> bool:
    if len(shape) != 3:
        return True
    ues, stations, last = shape
    # Nobody has so many stations as often as they have so many antennas.
    if stations > max(ues, 8) or (stations >= 16 and stations.bit_count() == 1):
        return True
    if last == antennas:
        return False
    if last >= _USUAL_FFT_SIZE:  # More likely subcarriers.
        return True
    return antennas in shape or (last < max(shape) and (last < 8 or last.bit_count() > 1))


def _likely_unit(array: Stored) -> str:
    """Guesses from the first numbers, for an example only."""
    corner = array.take({axis: np.arange(min(size, 8)) for axis, size in enumerate(array.shape)})
    known = corner[np.isfinite(corner)]
    if known.size and known.max() < -30:
        return "dbm"
    return "linear" if known.size and known.min() >= 0 and not 2 < known.max() < 100 else "db"


def _check_usual(array: Stored, antennas: int) -> None:
    shape = array.shape
    if not array.is_complex:
        axes = _POWER_AXES.get(len(shape), "time,ue,station,beam")
        raise InputError(
            f"{array.path} holds real numbers of shape {shape}, and does not say what they are. "
            f"For powers by beam, name the axes in order and the unit (db, dbm or linear), as in "
            f"--axes {axes} --unit {_likely_unit(array)}. For gains by antenna, use the "
            "likes of --axes ue,antenna"
        )
    if _in_doubt(shape, antennas):
        raise InputError(
            f"the axes of {array.path} are in doubt: its shape is {shape}, and [UE, station, "
            "antenna] was expected; name them in order, as in "
            f"--axes {_GAIN_AXES.get(len(shape), _GAIN_AXES[6])}"
        )


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    arrays = Arrays(path)
    names = None if channels.axes is None else parse_axes(channels.axes)
    name = _pick_variable(arrays, channels.variable, names)
    if not (array := arrays[name]).size:
        raise InputError(f"the array in {path} is empty: its shape is {array.shape}")
    if names is None and name == LEVELS and len(array.shape) == 4 and path.suffix != ".npy":
        return Trace(arrays, channels)
    if names is None:
        _check_usual(array, radio.antennas)
    named = NamedArray(array, names or _USUAL)
    is_power = "beam" in named.places
    source = PowerArray(named, channels) if is_power else VectorArray(named, channels, radio)
    if names is None:
        source.note(
            f"The shape {array.shape} is read as [UE, station, antenna]; --axes changes that."
        )
    if len(arrays) > 1 and channels.variable is None:
        source.note(f"Of the variables in {path.name}, {name} is read.")
    return source
