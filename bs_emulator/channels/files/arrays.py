"""Lists the arrays of a .npy, .npz or .mat file, without reading their numbers."""

from pathlib import Path

import numpy as np

from bs_emulator.channels.files.mat5 import byte_order, mat5_arrays
from bs_emulator.channels.files.numpy_file import numpy_arrays
from bs_emulator.channels.files.sizes import MAX_ARRAY_BYTES, MAX_TEXT_BYTES, check_file
from bs_emulator.channels.files.stored import Stored, damage_named
from shared.errors import InputError

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


class Arrays(dict[str, Stored]):
    """Holds a file's numeric arrays by name."""

    def __init__(self, path: Path) -> None:
        check_file(path, MAX_ARRAY_BYTES)
        with damage_named(path):
            found = _mat_arrays(path) if path.suffix.lower() == ".mat" else numpy_arrays(path)
        super().__init__({name: a for name, a in found.items() if a.dtype.kind in "iufc"})
        self.path, self._others = path, found
        if not self:
            raise InputError(
                f"{path} holds no numeric array; structs, cells and Python objects are not read"
            )

    def number(self, name: str) -> float | None:
        if (array := self._others.get(name)) is None:
            return None
        if array.size != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array.take()).all():
            raise InputError(f"{name} in {self.path} must be one number")
        return float(array.take().item())

    def text(self, name: str) -> str | None:
        if (array := self._others.get(name)) is None:
            return None
        if array.dtype.kind not in "US" or array.size * array.dtype.itemsize > 1000:
            raise InputError(f"{name} in {self.path} must be a word")
        with damage_named(self.path):
            return "".join(array.take().astype(str).ravel().tolist())


def _mat_arrays(path: Path) -> dict[str, Stored]:
    if byte_order(path):
        return mat5_arrays(path)
    import h5py

    if h5py.is_hdf5(path):
        from bs_emulator.channels.files.mat73 import mat73_arrays

        return mat73_arrays(path)
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    if matfile_version(str(path))[0] != 0:
        raise ValueError("it is damaged")
    check_file(path, MAX_TEXT_BYTES)  # Format 4 is read whole.
    arrays = {name: a for name, a in loadmat(path).items() if isinstance(a, np.ndarray)}
    return {name: Stored.holding(path, array) for name, array in arrays.items()}
