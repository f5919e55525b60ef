"""Q-D's Tx{a}Rx{b}.txt: for each step a count of rays, then a line for each quantity."""

import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.cells import shown
from bs_emulator.channels.files.text import TextFile
from shared.errors import InputError

NAME = re.compile(r"Tx(\d+)Rx(\d+)\.txt", re.IGNORECASE)
_QUANTITIES = ("delays", "gains", "phases", "zeniths", "azimuths", *["arrival angles"] * 2)


def _numbers(line: str, count: int, quantity: str) -> Array:
    cells = line.split(",")
    if len(cells) != count:
        raise ValueError(f"{len(cells):,} {quantity} for {count:,} rays")
    try:
        return np.array(cells, float)
    except ValueError:
        raise ValueError(f"the {quantity} are not all numbers: {shown(line)}") from None


def read_link(path: Path) -> Iterator[Array]:
    """Returns, for each step, [delay, gain, phase, zenith or azimuth of departure; ray]."""
    count, found = 0, list[Array]()
    with closing(TextFile(path).lines(longest=50_000_000)) as lines:
        for number, line in enumerate((line.strip().rstrip(",") for line in lines), 1):
            if not line:
                continue
            try:
                if count:
                    found.append(_numbers(line, count, _QUANTITIES[len(found)]))
                elif re.fullmatch("[0-9]{1,9}", line):
                    count = int(line)
                else:
                    raise ValueError(
                        f"{shown(line)} is no count of rays; a step has a count and seven lines"
                    )
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
            if not count or len(found) == len(_QUANTITIES):
                yield np.array(found[:5]).reshape(5, count)
                count, found = 0, []
    if count:
        raise InputError(f"{path} is cut short: its last step lacks {_QUANTITIES[len(found)]}")
