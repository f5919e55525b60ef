"""An array that stays in its file, and is read in pieces of bounded size."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.sizes import MAX_ARRAY_BYTES, check_numbers, check_size
from shared.errors import InputError

# Numbers that follow one another in the file. Boxes are asked for in the file's order.
Box = tuple[slice, ...]
BoxReader = Callable[[Box], Array]
# For some axes, the indices that are wanted.
Picks = Mapping[int, Array]
PIECE = 1 << 18


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen kinds for a damaged file.
        raise InputError(f"cannot read {path} as a {path.suffix} file: {error}") from error


class Stream:
    """Gives bytes forwards only, since packed ones cannot be sought."""

    def __init__(self, file: IO[bytes], packed: bool) -> None:
        self._file, self._packed, self.position = file, packed, 0

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) != size:
            raise EOFError("it is cut short")
        self.position += size
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("its parts overlap")
        while self._packed and self.position < position:
            self.read(min(PIECE, position - self.position))
        if self.position < position:
            self._file.seek(position - self.position, 1)
            self.position = position

    def verify(self, end: int) -> None:
        """A checksum is met only at the end."""
        if self._packed:
            self.skip_to(end)
            if len(self._file.read(8)) == 8:  # Less is padding.
                raise ValueError("it is damaged")

    def boxes(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> BoxReader:
        """Reads an array that starts here."""
        start = self.position

        def read(box: Box) -> Array:
            sizes, first = [part.stop - part.start for part in box], 0
            for part, size in zip(box, shape, strict=True):
                first = first * size + part.start
            self.skip_to(start + first * dtype.itemsize)
            return np.frombuffer(self.read(math.prod(sizes) * dtype.itemsize), dtype).reshape(sizes)

        return read


def _boxes(shape: tuple[int, ...], wanted: list[Array | None]) -> Iterator[Box]:
    """Finds the boxes of at most PIECE numbers that hold all that is wanted."""
    if not shape:
        yield ()
        return
    split = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= PIECE)
    length, along = PIECE // math.prod(shape[split + 1 :]), wanted[split]
    if along is None:
        runs = [slice(at, min(at + length, shape[split])) for at in range(0, shape[split], length)]
    else:
        groups = np.split(along, np.flatnonzero(np.diff(along // length)) + 1)
        runs = [slice(int(group[0]), int(group[-1]) + 1) for group in groups]
    outer = [
        range(size) if indices is None else indices.tolist()
        for size, indices in zip(shape[:split], wanted, strict=False)
    ]
    inner = [slice(0, size) for size in shape[split + 1 :]]
    for indices, run in product(product(*outer), runs):
        yield (*(slice(index, index + 1) for index in indices), run, *inner)


@dataclass(frozen=True)
class Stored:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    opened: Callable[[], AbstractContextManager[BoxReader]]
    # As MATLAB and Fortran have it: the file holds the transpose, and so do the boxes.
    transposed: bool = False

    def __post_init__(self) -> None:
        if min(self.shape, default=0) < 0:
            raise ValueError(f"an array has the shape {self.shape}")
        check_size(f"an array in {self.path}", self.size * self.dtype.itemsize, MAX_ARRAY_BYTES)

    @classmethod
    def holding(cls, path: Path, array: Array) -> Self:
        return cls(path, array.shape, array.dtype, lambda: nullcontext(array.__getitem__))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    def _pieces(self, picks: Picks) -> Iterator[tuple[Box, Array]]:
        """Yields what is picked in pieces, each with its place in it. Picks are sorted."""
        if not self.size:
            return
        order = slice(None, None, -1 if self.transposed else 1)
        wanted = [picks.get(axis) for axis in range(len(self.shape))][order]
        with damage_named(self.path), self.opened() as read:
            for box in _boxes(self.shape[order], wanted):
                piece, place = np.asarray(read(box)), list(box)
                for axis, indices in enumerate(wanted):
                    if indices is not None:
                        start, stop = box[axis].start, box[axis].stop
                        place[axis] = slice(*np.searchsorted(indices, [start, stop]))
                        piece = piece.take(indices[place[axis]] - start, axis)
                yield tuple(place[order]), piece.T if self.transposed else piece

    def take(self, picks: Picks | None = None) -> Array:
        """Returns the array, with only the picked indices of some axes, in the order given."""
        picks = picks or {}
        distinct = {axis: np.unique(indices) for axis, indices in picks.items()}
        shape = [len(distinct.get(axis, range(size))) for axis, size in enumerate(self.shape)]
        check_numbers(self.path, math.prod(max(1, size) for size in shape))
        taken = np.empty(shape, self.dtype)
        with np.errstate(all="ignore"):  # The readers judge NaN and infinity.
            for place, piece in self._pieces(distinct):
                taken[place] = piece
        for axis, indices in picks.items():
            if not np.array_equal(indices, distinct[axis]):
                taken = taken.take(np.searchsorted(distinct[axis], indices), axis)
        return taken

    def where_any(self, axis: int, holds: Callable[[Array], Array], picks: Picks) -> Array:
        """Returns the indices along `axis` at which something holds of a picked number."""
        found = np.zeros(self.shape[axis], bool)
        others = tuple(other for other in range(len(self.shape)) if other != axis)
        for place, piece in self._pieces({a: np.unique(indices) for a, indices in picks.items()}):
            found[place[axis]] |= holds(piece).any(axis=others)
        return np.flatnonzero(found)
