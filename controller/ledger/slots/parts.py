"""An action, split into each station's part."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Raw, Struct

from controller.ledger.layout import Layout
from controller.records import ASSIGNED, RESULT_ARM
from shared.bodies import encode


class _Assignment(Struct, gc=False):
    ue: str
    station: str
    beam: int
    rate: float
    rate_index: int


class Part(Struct, gc=False):
    """Holds served UEs' rows, by ascending UE."""

    arms: list[bytes]  # each a RESULT_ARM: the station, UE, beam and rate
    text: Raw  # the JSON of their assignments


def part_of(
    layout: Layout, stations: list[int], ues: list[int], beams: list[int], rates: list[int]
) -> Part:
    assignments = map(
        _Assignment,
        map(layout.ues.__getitem__, ues),
        map(layout.stations.__getitem__, stations),
        map(layout.own_beam.__getitem__, beams),
        map(layout.rates.__getitem__, rates),
        rates,
    )
    return Part([*map(RESULT_ARM.pack, stations, ues, beams, rates)], Raw(encode([*assignments])))


def annotated(text: Raw, **fields: Mapping[str, float]) -> Raw:
    """Returns a part's text with more fields, each of which is given by UE, for some of them."""
    rows = msgspec.json.decode(text)
    for name, by_ue in fields.items():
        for row in rows:
            if row["ue"] in by_ue:
                row[name] = by_ue[row["ue"]]
    return Raw(encode(rows))


class Split(NamedTuple):
    """Slots may share one, so nobody changes it."""

    parts: dict[str, Part]  # for each station that has any rows
    sizes: dict[str, int]
    unserved: list[str]
    serving: dict[str, str]  # by UE that is served: its station


@lru_cache(32)  # A policy that has settled goes back and forth among a few decisions.
def split(layout: Layout, packed_rows: bytes) -> Split:
    rows = np.frombuffer(packed_rows, ASSIGNED)
    home = layout.station_or_none[rows["beam"]]
    rows = rows.take(home.argsort(kind="stable"))
    ues, beams, rates = rows["ue"].tolist(), rows["beam"].tolist(), rows["rate"].tolist()
    parts, sizes, serving, end = {}, {}, {}, 0
    for station, size in enumerate(np.bincount(home)[: len(layout.stations)].tolist()):
        if size:
            name, own = layout.stations[station], slice(end, end := end + size)
            parts[name] = part_of(layout, [station] * size, ues[own], beams[own], rates[own])
            sizes[name] = size
            serving.update(dict.fromkeys(map(layout.ues.__getitem__, ues[own]), name))
    return Split(parts, sizes, [layout.ues[ue] for ue in ues[end:]], serving)
