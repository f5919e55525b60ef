"""What rows of results add up to."""

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from controller.slots.events import ResultRow, Row
from controller.slots.layout import Layout
from controller.solver.outcomes import COLUMNS

RESULT_ROW = np.dtype([(name, "<i4") for name in ResultRow._fields])
PACKED_ROW = struct.Struct(f"<{len(ResultRow._fields)}i")
_OUTCOME = struct.Struct(f"{COLUMNS}q")
# So few results come in few patterns, so what is made of each is worth keeping.
FEW_ROWS, PATTERNS_KEPT = 16, 1024


class Totals(Struct, gc=False):
    """Of one station's rows in one slot. A set of UEs has a bit for each."""

    station: str
    packed: bytes  # the rows, as RESULT_ROWs
    outcomes: bytes  # the same, as rows of `solver.outcomes`. A dtx is learned as a NACK.
    acks: int
    nacks: int
    dtx: int
    heard: int  # the set of UEs that have a result
    sent: int  # those of them that had a transmission
    throughput: float  # the sum of the UEs' mean rate × ACK, before any sharing of time


def members(ues: int) -> list[int]:
    return [ue for ue, bit in enumerate(reversed(bin(ues))) if bit == "1"]


def _add_up(station: str, rates: Sequence[float], rows: Iterable[Row]) -> Totals:
    all_acks = all_nacks = all_dtx = heard = unsent = 0
    packed, outcomes = bytearray(), bytearray()
    by_ue: dict[int, tuple[float, int]] = {}  # rate × ACKs, and transmissions
    for row in rows:
        ue, beam, rate, acks, nacks, dtx, _ = row
        packed += PACKED_ROW.pack(*row)
        outcomes += _OUTCOME.pack(ue, beam, rate, acks, nacks + dtx)
        all_acks, all_nacks, all_dtx = all_acks + acks, all_nacks + nacks, all_dtx + dtx
        earned, sent = by_ue.get(ue, (0.0, 0))
        by_ue[ue] = earned + rates[rate] * acks, sent + acks + nacks + dtx
    throughput = 0.0
    for ue, (earned, sent) in by_ue.items():
        heard |= 1 << ue
        if sent:
            throughput += earned / sent
        else:
            unsent |= 1 << ue
    facts = bytes(packed), bytes(outcomes), all_acks, all_nacks, all_dtx
    return Totals(station, *facts, heard, heard ^ unsent, throughput)


def _by_station(layout: Layout, rows: tuple[Row, ...]) -> list[Totals]:
    own: dict[int, list[Row]] = {}
    for row in rows:
        own.setdefault(layout.station_of[row[1]], []).append(row)
    return [_add_up(layout.stations[b], layout.network.rates, its) for b, its in own.items()]


_kept = lru_cache(PATTERNS_KEPT)(_by_station)


def totals_of(layout: Layout, rows: tuple[Row, ...]) -> list[Totals]:
    """One for each station that has rows. They may be shared, so change only a copy."""
    return (_kept if len(rows) <= FEW_ROWS else _by_station)(layout, rows)
