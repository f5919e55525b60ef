"""Gives the beams of a log their numbers from 0."""

import math
from itertools import product
from pathlib import Path
from typing import NamedTuple

from bs_emulator.channels.files.cells import natural
from bs_emulator.channels.logs.rows import Beam
from bs_emulator.channels.logs.survey import Survey
from shared.errors import InputError
from shared.limits import MAX_BEAMS


class Numbering(NamedTuple):
    number: dict[Beam, int]
    counts: list[int]  # for each station
    ids: list[str] | None  # what the file calls the beams
    grid_columns: int | None = None


def _in_order(parts: set[float | str]) -> list[float | str]:
    return sorted(
        parts, key=lambda part: (1, natural(part)) if isinstance(part, str) else (0, part)
    )


def _spelt(beam: Beam) -> str:
    return "/".join(part if isinstance(part, str) else f"{part:.10g}" for part in beam)


def number_beams(
    path: Path, survey: Survey, stations: list[str], may_count_from_1: bool
) -> Numbering:
    """Whole numbers keep their places. Angles, names and pairs are numbered in their order."""
    beams = set[Beam]().union(*survey.beams.values())
    axes = [_in_order({*parts}) for parts in zip(*beams, strict=True)]
    if not axes:
        ids = [survey.sweep_ids.get(station, ["0"]) for station in stations]
        return Numbering({(): 0}, [*map(len, ids)], ids[0] if ids == ids[:1] * len(ids) else None)
    whole = [int(n) for n in axes[0] if not isinstance(n, str) and 0 <= n < MAX_BEAMS]
    if len(axes) == 1 and whole == axes[0]:
        first = int(may_count_from_1 and whole[0] == 1)
        number: dict[Beam, int] = {(n,): n - first for n in range(first, whole[-1] + 1)}
        counts = [max(number[beam] for beam in survey.beams[station]) + 1 for station in stations]
        return Numbering(number, counts, [*map(_spelt, number)] if first else None)
    if (count := math.prod(map(len, axes))) > MAX_BEAMS:
        raise InputError(f"{path} names {count:,} beams, over the limit of {MAX_BEAMS:,}")
    number = {beam: at for at, beam in enumerate(product(*axes))}
    columns = len(axes[1]) if len(axes) == 2 else None
    return Numbering(number, [count] * len(stations), [*map(_spelt, number)], columns)
