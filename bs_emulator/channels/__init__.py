"""Opens any kind of channel file, and picks the UEs and stations to use from it."""

from pathlib import Path

import numpy as np

from bs_emulator.channels.array_file import ArrayFile
from bs_emulator.channels.arrays import ARRAY_SUFFIXES, read_arrays
from bs_emulator.channels.deepmimo import DeepMimo
from bs_emulator.channels.link_files import LinkFiles, find_link_files
from bs_emulator.channels.saleh_valenzuela import SalehValenzuela
from bs_emulator.channels.source import Source
from bs_emulator.channels.sweeps import Sweeps
from bs_emulator.channels.trace import Trace, is_trace
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError

CITY = Path(__file__).parent / "city"
_DEFAULT_UES = 15
_SMALL_FILE_UES = 256


def _open_path(path: Path, channels: Channels, radio: RadioModel) -> Source:
    if not path.exists():
        raise InputError(f"there are no channels at {path}: no such file or folder")
    if path.is_dir():
        if (path / "params.json").is_file():
            return DeepMimo(path, channels.paths)
        if find_link_files(path):
            return LinkFiles(path, channels.variable)
        raise InputError(f"{path} has neither DeepMIMO v4's params.json nor h_U1_B1.mat files")
    if path.name == "params.json":
        return DeepMimo(path.parent, channels.paths)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        arrays = read_arrays(path, texts=["codebook"])
        if is_trace(arrays, channels):
            return Trace(path, arrays, channels)
        numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "iufc"}
        return ArrayFile(path, numeric, channels.variable, channels.axes, radio.antennas)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return Sweeps(path, channels.slots_per_sweep, bool(channels.interpolate))
    raise InputError(f"cannot read {path}: channels are a folder, or a .npy, .npz, .mat or .csv")


def open_source(channels: Channels, radio: RadioModel) -> Source:
    if channels.generate:
        source: Source = SalehValenzuela(channels.generate)
    else:
        source = _open_path(channels.path or CITY, channels, radio)
    if channels.paths is not None and not isinstance(source, DeepMimo):
        raise InputError("paths applies to DeepMIMO folders only; leave it out for these channels")
    return source


def _check_numbers(numbers: list[int], count: int, kind: str) -> list[int]:
    if max(numbers) > count:
        raise InputError(f"the channels have {count:,} {kind}s, too few for {max(numbers):,}")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"a {kind} is chosen twice in {numbers}")
    return [number - 1 for number in numbers]


def _nearest(source: Source, points: list[list[float]]) -> list[int]:
    positions = source.ue_positions()
    _check_numbers([len(points)], source.ue_count, "UE")
    chosen: list[int] = []
    for point in points:
        distance = np.linalg.norm(positions[:, : len(point)] - point, axis=1)
        distance[chosen] = np.inf
        chosen.append(int(np.nanargmin(distance)))
    return chosen


def choose_ues(source: Source, channels: Channels) -> list[str]:
    if channels.ue_indices:
        indices = _check_numbers(channels.ue_indices, source.ue_count, "UE")
    elif channels.near:
        indices = _nearest(source, channels.near)
    else:
        count = channels.ues or source.ue_count
        if channels.ues is None and not channels.generate:
            if channels.path is None:
                count = _DEFAULT_UES
            elif count > _SMALL_FILE_UES:
                count = _DEFAULT_UES
                source.notes.append(
                    f"Using {count} of the UEs; choose with --ues, --ue-indices or --near."
                )
        pool = source.covered_ues() if channels.spread else np.arange(source.ue_count)
        _check_numbers([count], len(pool), "UE")
        indices = pool[np.arange(count) * (len(pool) // count if channels.spread else 1)].tolist()
    return [source.ue_id(index) for index in indices]


def choose_stations(source: Source, channels: Channels) -> list[str]:
    if channels.stations is None:
        return source.stations
    indices = _check_numbers(channels.stations, len(source.stations), "station")
    return [source.stations[index] for index in indices]
