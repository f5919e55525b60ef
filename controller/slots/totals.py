"""What rows of results add up to."""

import struct
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from operator import add, mul, truediv

import numpy as np
from msgspec import Struct

from controller.slots.decision import Part
from controller.slots.events import ResultRow, Row
from controller.slots.layout import Layout
from controller.solver.outcomes import COLUMNS
from shared.bodies import acks_in

RESULT_ROW = np.dtype([(name, "<i4") for name in ResultRow._fields])
PACKED_ROW = struct.Struct(f"<{len(ResultRow._fields)}i")
_OUTCOME = struct.Struct(f"{COLUMNS}q")
_ACKS = bytes.maketrans(b"10", b"\1\0")
_bit = (1).__lshift__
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


def _add_up(layout: Layout, *columns: Sequence[int]) -> Totals:
    """One station's rows. By columns, which leaves the loops to C."""
    ues, beams, indices, acks, nacks, dtx, _ = columns
    station, rates = layout.stations[layout.station_of[beams[0]]], layout.network.rates
    lost = tuple(map(add, nacks, dtx)) if any(dtx) else nacks
    packed = b"".join(map(PACKED_ROW.pack, *columns))
    outcomes = b"".join(map(_OUTCOME.pack, ues, beams, indices, acks, lost))
    earned, sent = list(map(mul, map(rates.__getitem__, indices), acks)), list(map(add, acks, lost))
    if len(set(ues)) < len(ues):
        ues, earned, sent = tuple(dict.fromkeys(ues)), _by_ue(ues, earned), _by_ue(ues, sent)
    heard = sum(map(_bit, ues))
    sent_to = heard if all(sent) else sum(map(_bit, compress(ues, sent)))
    throughput = sum(map(truediv, compress(earned, sent), filter(None, sent)))
    counts = sum(acks), sum(nacks), sum(dtx)
    return Totals(station, packed, outcomes, *counts, heard, sent_to, throughput)


def _by_ue(ues: Sequence[int], values: Sequence[float]) -> list[float]:
    sums = dict.fromkeys(ues, 0.0)
    for ue, value in zip(ues, values, strict=True):
        sums[ue] += value
    return list(sums.values())


def _by_station(layout: Layout, rows: tuple[Row, ...]) -> list[Totals]:
    own: defaultdict[int, list[Row]] = defaultdict(list)
    station_of = layout.station_of
    for row in rows:
        own[station_of[row[1]]].append(row)
    return [_add_up(layout, *zip(*its, strict=True)) for its in own.values()]


_kept = lru_cache(PATTERNS_KEPT)(_by_station)


def totals_of(layout: Layout, rows: tuple[Row, ...]) -> list[Totals]:
    """One for each station that has rows. They may be shared, so change only a copy."""
    return (_kept if len(rows) <= FEW_ROWS else _by_station)(layout, rows)


def by_bits(part: Part, bits: str) -> Totals:
    """Of a slot's text in an `AckBits`."""
    times = len(bits) // (rows := len(part.ues))
    acks = bits.encode().translate(_ACKS) if times == 1 else acks_in(bits, rows)
    nacks, dtx, single = [times - each for each in acks], bytes(rows), [times == 1] * rows
    return _add_up(part.layout, part.ues, part.beams, part.rates, acks, nacks, dtx, single)


by_bits_again = lru_cache(PATTERNS_KEPT)(by_bits)
