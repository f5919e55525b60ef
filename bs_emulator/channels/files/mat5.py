"""MATLAB's format 5, which it saves by default (-v6 and -v7).

SciPy reads a variable only whole; this reads the part that is asked for.
"""

import io
import math
import struct
import zlib
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.stored import PIECE, BoxReader, Stored, Stream, damage_named
from shared.errors import InputError

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _PACKED = 14, 15
_CELL, _STRUCT, _TEXT, _LAST_PLAIN_CLASS = 1, 2, 4, 15
_COMPLEX_FLAG = 0x800
# An array's class, and the type that its numbers are saved in, which may be narrower.
_CLASSES = {_TEXT: "U1", 6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2"}
_CLASSES |= {12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}


class _Place(NamedTuple):
    """Says where a variable is."""

    path: Path
    order: str
    start: int
    packed: bool


class _Head(NamedTuple):
    kind: int
    end: int
    name: str = ""
    shape: tuple[int, ...] = (0, 0)
    is_complex: bool = False


class _Inflated(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, inflater = b"", self._inflater
        while not data and not inflater.eof:
            packed = inflater.unconsumed_tail or self._file.read(1 << 16)
            data = inflater.decompress(packed, len(buffer))
            if not packed:
                break
        buffer[: len(data)] = data
        return len(data)


class _Elements(Stream):
    """Each has a tag, which gives its type and size."""

    def __init__(self, file: IO[bytes], place: _Place) -> None:
        file.seek(place.start + 8 * place.packed)
        super().__init__(io.BufferedReader(_Inflated(file)) if place.packed else file, place.packed)
        self._order = place.order

    def _word(self) -> int:
        return int(struct.unpack(self._order + "I", self.read(4))[0])

    def tag(self) -> tuple[int, int]:
        self.skip_to(self.position + -self.position % 8)
        word = self._word()
        # The tag of an element of up to four bytes takes one word.
        return (word & 0xFFFF, word >> 16) if word >> 16 else (word, self._word())

    def numbers(self, count: int | None = None) -> tuple[np.dtype[Any], int]:
        """Returns the type and size of the numbers that follow."""
        kind, size = self.tag()
        if kind not in _TYPES:
            raise ValueError("it is damaged")
        dtype = np.dtype(self._order + _TYPES[kind])
        if count is not None and size != count * dtype.itemsize:
            raise ValueError("an array's size does not fit its shape")
        return dtype, size

    def few(self, count: int | None = None) -> Array:
        dtype, size = self.numbers(count)
        if size > 16 * PIECE:
            raise ValueError("it is damaged")
        return np.frombuffer(self.read(size), dtype)

    def head(self) -> _Head:
        kind, size = self.tag()
        if kind != _MATRIX:
            raise ValueError("it is damaged")
        end = self.position + size
        flags = int(self.few(2)[0]) if size else 0
        if not 0 < flags & 0xFF <= _LAST_PLAIN_CLASS:
            return _Head(0, end)
        shape, name = tuple(map(int, self.few())), self.few().tobytes().decode("latin-1")
        return _Head(flags & 0xFF, end, name, shape, bool(flags & _COMPLEX_FLAG))

    def field(self, wanted: str) -> Array:
        """Reads a field of the struct that follows."""
        if not math.prod((head := self.head()).shape):
            self.skip_to(head.end)
            return np.empty((0, 0))
        if head.kind != _STRUCT or math.prod(head.shape) > 1:
            raise ValueError("a cell is not one struct")
        width, names = int(self.few(1)[0]), self.few().tobytes()
        for at in range(0, len(names), width):
            field = self.head()
            if names[at : at + width].split(b"\0")[0] == wanted.encode():
                count = math.prod(field.shape)
                if count and (field.kind not in _CLASSES or field.is_complex):
                    break
                array = self.few(count) if count else np.empty(0)
                self.skip_to(head.end)
                return array.reshape(field.shape, order="F")
            self.skip_to(field.end)
        raise ValueError(f"a struct has no real array {wanted!r}")


def byte_order(path: Path) -> str | None:
    """Returns None if the file is of another format."""
    with path.open("rb") as file:
        return _BYTE_ORDERS.get(file.read(_HEADER_BYTES)[_HEADER_BYTES - 4 :])


def _variables(path: Path) -> Iterator[tuple[_Place, _Head]]:
    if (order := byte_order(path)) is None:
        raise InputError(f"{path} is not a .mat file of format 5; save it with -v7")
    start, file_size = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while start < file_size:
            kind, size = _Elements(file, _Place(path, order, start, False)).tag()
            place, start = _Place(path, order, start, kind == _PACKED), start + 8 + size
            if start > file_size:
                raise EOFError("it is cut short")
            yield place, _Elements(file, place).head()


@contextmanager
def _entered(place: _Place) -> Iterator[_Elements]:
    with place.path.open("rb") as file:
        end = (elements := _Elements(file, place)).head().end
        yield elements
        if elements.position > end:
            raise ValueError("its parts overlap")
        elements.verify(end)


@contextmanager
def _opened(place: _Place, head: _Head) -> Iterator[BoxReader]:
    shape, count = head.shape[::-1], math.prod(head.shape)
    with ExitStack() as stack:
        elements = stack.enter_context(_entered(place))
        saved_as, _ = elements.numbers(count)
        if saved_as.kind == "f" and not _CLASSES[head.kind].startswith("f"):
            raise ValueError("it is damaged: an array of whole numbers holds fractions")
        real = elements.boxes(shape, saved_as)
        if head.is_complex:  # The imaginary parts follow all the real ones.
            later = stack.enter_context(_entered(place))
            _, size = later.numbers(count)
            later.skip_to(later.position + size)
            imaginary = later.boxes(shape, later.numbers(count)[0])
            yield lambda box: real(box) + 1j * imaginary(box)
        elif head.kind == _TEXT:
            yield lambda box: real(box).astype(np.uint16).astype(np.uint32).view("U1")
        else:
            yield real


def mat5_arrays(path: Path) -> dict[str, Stored]:
    found = {}
    for place, head in _variables(path):
        if head.kind in _CLASSES and head.name:
            dtype = np.dtype(_CLASSES[head.kind])
            dtype = np.result_type(dtype, np.complex64) if head.is_complex else dtype
            found[head.name] = Stored(path, head.shape, dtype, partial(_opened, place, head), True)
    return found


def cell_fields(
    path: Path, variable: str, field: str, count: int, wanted: Container[int]
) -> Iterator[tuple[int, Array]]:
    """Gives a field of the struct in each wanted one of a variable's `count` cells."""
    with damage_named(path):
        cells = {head.name: (place, head) for place, head in _variables(path) if head.kind == _CELL}
        if variable not in cells:
            raise InputError(f"{path} has no cell array {variable!r}")
        place, head = cells[variable]
        if math.prod(head.shape) != count:
            raise InputError(f"{variable} in {path} has the shape {head.shape}, not {count} cells")
        with _entered(place) as elements:
            for index in range(count):
                if index in wanted:
                    yield index, elements.field(field)
                else:
                    _, size = elements.tag()
                    elements.skip_to(elements.position + size)
