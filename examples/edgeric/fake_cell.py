"""A made-up cell that keeps EdgeRIC's rules, as docs/edgeric.md lists them, and has NACKs."""

import math
import random
import struct
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

# NR's 64-QAM table, in bit/symbol.
RATES = (
    0.2344, 0.3066, 0.377, 0.4902, 0.6016, 0.7402, 0.877, 1.0273, 1.1758, 1.3262, 1.3281, 1.4766,
    1.6953, 1.9141, 2.1602, 2.4063, 2.5703, 2.5664, 2.7305, 3.0293, 3.3223, 3.6094, 3.9023, 4.2129,
    4.5234, 4.8164, 5.1152, 5.332, 5.5547,
)  # fmt: skip
NEEDED_DB = [10 * math.log10(2**rate - 1) + 1.5 for rate in RATES]
BLOCKS, SYMBOLS_A_BLOCK, MOST_TRIES, NO_OVERRIDE = 52, 125, 4, 255


def varint(value: int) -> bytes:
    return bytes([value & 127 | 128]) + varint(value >> 7) if value > 127 else bytes([value])


def packed(*fields: tuple[int, int | bytes]) -> bytes:
    """Protobuf by hand, so that this shares no mistake with the adapter. Zeros are left out."""
    return b"".join(
        varint(number << 3 | 2) + varint(len(value)) + value
        if isinstance(value, bytes)
        else (varint(number << 3) + varint(value)) * bool(value)
        for number, value in fields
    )


def unpacked(data: bytes) -> list[tuple[int, Any]]:
    stream, fields = deque(data), list[tuple[int, Any]]()

    def number() -> int:
        return (byte := stream.popleft()) & 127 | (number() << 7 if byte > 127 else 0)

    while stream:
        key, kind = divmod(number(), 8)
        if kind == 0:
            fields.append((key, number()))
        else:
            raw = bytes(stream.popleft() for _ in range(number() if kind == 2 else 4))
            fields.append((key, raw if kind == 2 else struct.unpack("<f", raw)[0]))
    return fields


@dataclass
class Order:
    """The last command that was read from one socket."""

    tti: int = -3
    values: dict[int, Any] = field(default_factory=dict)

    def read(self, data: bytes | None) -> None:
        if data is not None:
            fields = unpacked(data)
            entries = [dict(unpacked(value)) for key, value in fields if key == 3]
            self.tti, self.values = dict(fields).get(2, 0), {e[1]: e.get(2, 0) for e in entries}

    def at(self, tti: int) -> dict[int, Any]:
        return self.values if 0 <= tti - self.tti <= 2 else {}


@dataclass
class Block:
    mcs: int
    blocks: int
    size: int
    tries: int = 0
    passed: bool = False
    due: int = 0


@dataclass
class Ue:
    peak_db: float
    best_beam: int = 0
    busy: bool = True
    granted_bytes: int = 0
    acked_bytes: int = 0
    in_the_air: deque[Block] = field(default_factory=deque)
    failed: deque[Block] = field(default_factory=deque)


class FakeCell:
    def __init__(self, ues: dict[int, Ue], seed: int = 1) -> None:
        self.ues, self.tti, self.beam, self.counts = ues, 0, 0, Counter[str]()
        self.mcs, self.weights, self.random = Order(), Order(), random.Random(seed)
        self.answered_at: Callable[[int], int] = lambda tti: tti + 8

    def snr_db(self, ue: Ue) -> float:
        return ue.peak_db - min(30, 3 * (self.beam - ue.best_beam) ** 2)

    def schedule(self) -> dict[int, Block]:
        """By RNTI. Retransmissions go first. With no weights, it evens out throughput."""
        weights, grants, left = self.weights.at(self.tti), dict[int, Block](), BLOCKS
        if 0 in weights.values():
            raise ValueError("a weight of 0 would upset the real stack's HARQ")
        for rnti, ue in self.ues.items():
            if ue.failed and ue.failed[0].blocks <= left:
                grants[rnti] = ue.failed.popleft()
                left -= grants[rnti].blocks
        for rnti in sorted(self.ues, key=lambda r: (weights.get(r, 1), self.ues[r].granted_bytes)):
            if left and self.ues[rnti].busy and rnti not in grants:
                blocks = min(left, max(1, int(weights.get(rnti, 1) * BLOCKS)))
                grants[rnti], left = self.new_block(rnti, blocks), left - blocks
        return grants

    def new_block(self, rnti: int, blocks: int) -> Block:
        if (mcs := self.mcs.at(self.tti).get(rnti, NO_OVERRIDE)) == NO_OVERRIDE:
            mcs = max(0, sum(needed < self.snr_db(self.ues[rnti]) - 3 for needed in NEEDED_DB) - 1)
        if mcs >= len(RATES):
            raise ValueError(f"MCS {mcs} is outside the table")
        mcs = max(0, mcs - (self.tti % 7 == 0))
        return Block(mcs, blocks, int(RATES[mcs] * SYMBOLS_A_BLOCK * blocks / 8))

    def send(self, ue: Ue, block: Block) -> list[tuple[int, int]]:
        block.tries, block.due = block.tries + 1, self.answered_at(self.tti)
        combined_db = self.snr_db(ue) + 10 * math.log10(block.tries)
        block.passed = self.random.gauss(combined_db, 1) > NEEDED_DB[block.mcs]
        ue.in_the_air.append(block)
        ue.granted_bytes += block.size
        return [(5, block.size), (11, block.mcs), (13, block.blocks)]

    def hear(self, ue: Ue) -> list[tuple[int, int]]:
        """Feedback that comes while the beam points elsewhere is taken for a NACK."""
        acks = nacks = acked = 0
        while ue.in_the_air and ue.in_the_air[0].due <= self.tti:
            if (block := ue.in_the_air.popleft()).passed and self.snr_db(ue) > -10:
                acks, acked = acks + 1, acked + block.size
            else:
                nacks += 1
                ue.failed += [block] * (block.tries < MOST_TRIES)
        ue.acked_bytes += acked
        self.counts.update(acks=acks, nacks=nacks, bytes=acked)
        return [(7, acks), (8, nacks), (22, acked)]

    def step(
        self, mcs: bytes | None = None, weights: bytes | None = None, now_us: int = 0
    ) -> bytes:
        """One TTI, with what was read from each control socket. Returns its metrics."""
        self.tti += 1
        self.mcs.read(mcs)
        self.weights.read(weights)
        self.counts.update(ttis=1, fresh=bool(self.mcs.at(self.tti) and self.weights.at(self.tti)))
        macs = {rnti: [(3, 10**7 * ue.busy), *self.hear(ue)] for rnti, ue in self.ues.items()}
        for rnti, block in self.schedule().items():
            macs[rnti] += self.send(self.ues[rnti], block)
        rows = ((3, packed((1, rnti), (2, packed(*sorted(mac))))) for rnti, mac in macs.items())
        return packed((1, self.tti), (2, now_us), *rows)
