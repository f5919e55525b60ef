"""MATLAB's format 7.3: HDF5 with reversed axes, and complex numbers as (real, imag) records."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.stored import BoxReader, Stored


def _plain(array: Array, is_text: bool) -> Array:
    if array.dtype.names == ("real", "imag"):
        return np.asarray(array["real"] + 1j * array["imag"])
    return array.astype(np.uint16).astype(np.uint32).view("U1") if is_text else array


@contextmanager
def _opened(path: Path, name: str, is_text: bool) -> Iterator[BoxReader]:
    with h5py.File(path, "r") as file:
        dataset = file[name]
        yield lambda box: _plain(np.asarray(dataset[box]), is_text)


def _holds_its_own_numbers(file: Any, name: str) -> bool:
    """HDF5 can point into other files, and MATLAB saves an empty array as its shape."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    item = file[name]
    return isinstance(item, h5py.Dataset) and not (
        item.external or item.is_virtual or item.shape is None or "MATLAB_empty" in item.attrs
    )


def mat73_arrays(path: Path) -> dict[str, Stored]:
    found = {}
    with h5py.File(path, "r") as file:
        for name in filter(partial(_holds_its_own_numbers, file), file):
            dataset = file[name]
            is_text = dataset.attrs.get("MATLAB_class") == b"char"
            dtype = _plain(np.empty(0, dataset.dtype), is_text).dtype
            opened = partial(_opened, path, name, is_text)
            found[name] = Stored(path, dataset.shape[::-1], dtype, opened, transposed=True)
    return found
