"""Reads numeric arrays from .npy, .npz and .mat files, without ever unpickling."""

import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from shared.errors import InputError

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def read_arrays(path: Path, texts: Collection[str] = ()) -> dict[str, Array]:
    """The file's numeric variables by name, and those of its texts that are asked for."""
    try:
        found = _read_mat(path) if path.suffix.lower() == ".mat" else _read_numpy(path)
    except InputError:
        raise
    except Exception as error:  # The three libraries raise a dozen kinds for a damaged file.
        raise InputError(f"cannot read {path} as a {path.suffix} file: {error}") from error
    numeric = {name: array for name, array in found.items() if array.dtype.kind in "iufc"}
    if not numeric:
        raise InputError(
            f"{path} holds no numeric array; structs, cells and Python objects are not read"
        )
    return numeric | {name: found[name] for name in texts if name in found}


def _read_numpy(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        magic = file.read(6)
    if magic != b"\x93NUMPY" and not zipfile.is_zipfile(path):
        raise InputError(f"{path} is damaged or is no NumPy file (a pickle is never loaded)")
    if magic == b"\x93NUMPY":
        try:
            return {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
        except ValueError as error:
            if "object" not in str(error).lower():
                raise
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded; save a numeric array"
            ) from error
    found = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                found[name] = np.asarray(archive[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
    return found


def _read_mat(path: Path) -> dict[str, Array]:
    import h5py
    from scipy.io import loadmat

    if not h5py.is_hdf5(path):
        return {k: v for k, v in loadmat(path).items() if isinstance(v, np.ndarray)}
    with h5py.File(path, "r") as file:
        return {
            name: _from_hdf5(item)
            for name, item in file.items()
            if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
        }


def _from_hdf5(dataset: Any) -> Array:
    """MATLAB v7.3 reverses the axes, and stores a complex number as a (real, imag) record."""
    array = np.asarray(dataset)
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T
