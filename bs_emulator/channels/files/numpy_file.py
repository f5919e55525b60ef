"""NumPy's .npy and .npz. Only headers and raw numbers are read, so nothing can be unpickled."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from bs_emulator.channels.files.stored import BoxReader, Stored, Stream
from shared.errors import InputError

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]
_LONGEST_HEADER = 1 << 16


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield file


def _array(path: Path, open_bytes: _Opener, size: int, packed: bool) -> Stored | None:
    """Returns None if it holds Python objects."""
    with open_bytes() as file:
        head = io.BytesIO(file.read(_LONGEST_HEADER))
    first_version = npy.read_magic(head) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, transposed, dtype = read_header(head)
    if dtype.hasobject:
        return None

    @contextmanager
    def opened() -> Iterator[BoxReader]:
        with open_bytes() as file:
            stream = Stream(file, packed)
            stream.skip_to(head.tell())
            yield stream.boxes(shape[::-1] if transposed else shape, dtype)
            stream.verify(end)

    array = Stored(path, shape, dtype, opened, transposed)
    if (end := head.tell() + array.size * dtype.itemsize) > size:
        raise EOFError("it is cut short")
    return array


def numpy_arrays(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        single = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
    if single:
        array = _array(path, lambda: path.open("rb"), path.stat().st_size, packed=False)
        if array is None:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded; save a numeric array"
            )
        return {path.stem: array}
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is damaged or is no NumPy file (a pickle is never loaded)")
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    found = {}
    for member in members:
        open_bytes = partial(_member, path, member.filename)
        if array := _array(path, open_bytes, member.file_size, packed=True):
            found[member.filename.removesuffix(".npy")] = array
    return found
