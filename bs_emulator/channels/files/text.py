"""The one place where users' text files are decoded."""

import codecs
import io
import re
from collections.abc import Generator
from pathlib import Path
from typing import BinaryIO

from bs_emulator.channels.files.sizes import (
    MAX_SETTINGS_BYTES,
    MAX_TEXT_BYTES,
    check_file,
    check_size,
)
from shared.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = "cp1252"
_PIECE_BYTES = 1 << 20
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")


def _likely_encoding(head: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _checked_encoding(path: Path, file: BinaryIO) -> str:
    piece = file.read(_PIECE_BYTES)
    encoding = _likely_encoding(piece)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    line, bad_line, has_utf_8 = 1, 0, False
    while True:
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            raise InputError(f"{path} is not valid {encoding}; save it as UTF-8") from error
        if "\0" in text:
            raise InputError(f"{path} is not a text file; save it as plain UTF-8 text")
        if not text.isascii():
            has_utf_8 = has_utf_8 or bool(_BEYOND_ASCII.search(text))
            if not bad_line and (bad := _NOT_UTF_8.search(text)):
                bad_line = line + text.count("\n", 0, bad.start())
        if bad_line and has_utf_8:
            raise InputError(f"{path}, line {bad_line}: not UTF-8; save the file as UTF-8")
        if not piece:
            return _WINDOWS if bad_line else encoding
        line, piece = line + text.count("\n"), file.read(_PIECE_BYTES)


def _bare(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path) -> str:
    """Returns a file of settings, whole and with plain line ends. It may be a pipe."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
        check_size(path, max(len(data), path.stat().st_size), MAX_SETTINGS_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    text = data.decode(_checked_encoding(path, io.BytesIO(data)), errors="replace")
    return _bare(text).replace("\r\n", "\n").replace("\r", "\n")


class TextFile:
    """It is a file of data, which is gone through line by line as often as needed."""

    def __init__(self, path: Path) -> None:
        check_file(path, MAX_TEXT_BYTES)
        with path.open("rb") as file:
            self.path, self._encoding = path, _checked_encoding(path, file)
        assumed = self._encoding == _WINDOWS
        self.notes = [f"{path.name} is not UTF-8; it was read as Windows-1252."] * assumed

    def lines(self, longest: int = 4_000_000) -> Generator[str, None, None]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(longest + 1), ""), 1):
                if len(line) > longest:
                    raise InputError(f"{self.path}, line {number}: over {longest:,} characters")
                yield _bare(line)
