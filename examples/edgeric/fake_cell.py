"""A made-up cell that keeps the rules of srsRAN's scheduler, as docs/edgeric.md lists them."""

import cmath
import math
import random
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from wire_by_hand import Order, packed

from shared.rates import RATE_TABLES, snr_at_half_db

BLOCKS, MOST_TRIES, MOST_PROCESSES, NO_OVERRIDE = 52, 5, 16, 255
CQI_EVERY_MS, CQI_AGE_MS, FULL_BUFFER = 20, 10, 10**7
# The MCS that the stack's own link adaptation gives CQI 1 to 15.
MCS_OF_CQI = {
    "nr-64qam": (0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28),
    "nr-256qam": (0, *range(1, 28, 2)),
}
# Its BLER target, and the CQI steps that an ACK adds to its offset.
DEFAULT_OLLA, TUNED_OLLA = (0.01, 0.001), (0.1, 0.02)


@dataclass
class Block:
    mcs: int
    blocks: int
    size: int
    first_cqi: int
    tries: int = 0
    passed: bool = False
    sent_tti: int = 0
    due: int = 0


@dataclass
class Ue:
    peak_db: float
    best_beam: int = 0
    busy: bool = True
    coherence_ms: float = math.inf  # of its Rayleigh fading
    bytes_a_tti: int = FULL_BUFFER  # that arrive while it is busy
    waiting: int = 0
    nacks_in_a_row: int = 0
    cqi: int = 7
    cqi_offset: float = 0
    mean_bytes: float = 1  # a TTI, lately
    acked_bytes: int = 0
    waves: list[tuple[float, float]] = field(default_factory=list)  # in radians: a ms, and at 0
    coming_cqis: deque[int] = field(default_factory=deque)
    in_the_air: deque[Block] = field(default_factory=deque)
    failed: list[Block] = field(default_factory=list)


def tdd_answer(tti: int) -> int:
    """In DDDDDDSUUU the first uplink slot answers five blocks, and the others one each."""
    return tti - tti % 10 + (12 if tti % 10 <= 4 else 8 + tti % 10 if tti % 10 < 7 else 22)


class FakeCell:
    def __init__(
        self,
        ues: dict[int, Ue],
        seed: int = 1,
        tdd: bool = False,
        olla: tuple[float, float] = DEFAULT_OLLA,
        table: str = "nr-64qam",
    ) -> None:
        self.ues, self.tti, self.beam, self.counts = ues, 0, 0, Counter[str]()
        self.mcs, self.weights, self.random = Order(), Order(), random.Random(seed)
        self.tdd, self.ttis_a_ms, self.olla, self.symbols_a_block = tdd, 1 + tdd, olla, 126
        self.answered_at: Callable[[int], int] = tdd_answer if tdd else lambda tti: tti + 8
        self.rates, self.mcs_of_cqi = RATE_TABLES[table], MCS_OF_CQI[table]
        self.needed_db = [snr_at_half_db(rate) for rate in self.rates]
        self.max_consecutive_kos = 100
        self.csi_rs_cap = 26 if table == "nr-64qam" else 24
        for ue in ues.values():  # Clarke's model, with a Doppler shift of 0.423 ÷ coherence time.
            angles = (math.pi * (n + self.random.random()) / 16 for n in range(16))
            speeds = [math.tau * 0.423 / ue.coherence_ms * math.cos(angle) for angle in angles]
            ue.waves = [(speed, self.random.uniform(0, math.tau)) for speed in speeds if speed]

    def snr_db(self, ue: Ue) -> float:
        fade_db, ms = 0.0, self.tti / self.ttis_a_ms
        if ue.waves:
            wave = sum(cmath.exp(1j * (speed * ms + phase)) for speed, phase in ue.waves)
            fade_db = 10 * math.log10(abs(wave) ** 2 / len(ue.waves))
        return ue.peak_db + fade_db - min(30, 3 * (self.beam - ue.best_beam) ** 2)

    def report_cqi(self, ue: Ue) -> None:
        """It is the highest at which a tenth of the blocks fail, for an SNR with 1 dB of noise."""
        phase = self.tti % (CQI_EVERY_MS * self.ttis_a_ms)
        if phase == 1:
            levels = [-8.2, *(self.needed_db[mcs] for mcs in self.mcs_of_cqi[1:])]
            heard_db = self.random.gauss(self.snr_db(ue), 1)
            ue.coming_cqis.append(sum(level + 1.3 <= heard_db for level in levels))
        elif phase == 1 + CQI_AGE_MS * self.ttis_a_ms and ue.coming_cqis:
            ue.cqi = ue.coming_cqis.popleft()

    def own_mcs(self, ue: Ue) -> int:
        cqi = min(15.0, max(1.0, ue.cqi + ue.cqi_offset))
        low, high = self.mcs_of_cqi[math.floor(cqi) - 1], self.mcs_of_cqi[math.ceil(cqi) - 1]
        return int(low + (high - low) * (cqi % 1))

    def schedule(self) -> dict[int, Block]:
        """By RNTI. Retransmissions go first, and the rest is proportionally fair by its own MCS."""
        weights, grants, left = self.weights.at(self.tti), dict[int, Block](), BLOCKS
        if 0 in weights.values():
            raise ValueError("a weight of 0 would upset the real stack's HARQ")
        if self.tdd and self.tti % 10 not in range(1, 8):
            return grants
        for rnti, ue in self.ues.items():
            ue.failed = [b for b in ue.failed if ue.cqi and ue.cqi > b.first_cqi - 3]
            ue.failed = [block for block in ue.failed if self.tti - block.due <= 16]
            if ue.failed and ue.failed[0].blocks <= left:
                grants[rnti] = ue.failed.pop(0)
                left -= grants[rnti].blocks
        claims = {r: self.rates[self.own_mcs(ue)] / ue.mean_bytes**2 for r, ue in self.ues.items()}
        free = left
        for rnti in sorted(claims, key=lambda r: (weights.get(r, 1), -claims[r])):
            has_process = len((ue := self.ues[rnti]).in_the_air) + len(ue.failed) < MOST_PROCESSES
            if left and ue.waiting and ue.cqi and has_process and rnti not in grants:
                blocks = min(left, max(1, int(weights.get(rnti, 1) * free)))
                grants[rnti] = self.new_block(rnti, blocks)
                left -= grants[rnti].blocks
        return grants

    def new_block(self, rnti: int, blocks: int) -> Block:
        """The resource blocks are counted for its own MCS, whatever is commanded."""
        mcs = self.own_mcs(ue := self.ues[rnti])
        symbols = self.symbols_a_block // (2 if self.tdd and self.tti % 10 == 7 else 1)
        blocks = min(blocks, math.ceil(8 * ue.waiting / symbols / self.rates[mcs]))
        if (commanded := self.mcs.at(self.tti).get(rnti, NO_OVERRIDE)) != NO_OVERRIDE:
            mcs = commanded
        if mcs >= len(self.rates):
            raise ValueError(f"MCS {mcs} is outside the table")
        if self.tti % 20 in (3, 13, 14):  # These have CSI-RS.
            mcs = max(0, min(mcs - 1, self.csi_rs_cap))
        size = int(self.rates[mcs] * symbols * blocks / 8)
        ue.waiting = max(0, ue.waiting - size)
        return Block(mcs, blocks, size, ue.cqi)

    def send(self, ue: Ue, block: Block) -> list[tuple[int, int]]:
        combined_db = self.snr_db(ue) + 3 * block.tries
        block.tries, block.sent_tti, block.due = (
            block.tries + 1,
            self.tti,
            self.answered_at(self.tti),
        )
        block.passed = self.random.gauss(combined_db, 1) > self.needed_db[block.mcs]
        ue.in_the_air.append(block)
        ue.mean_bytes += 0.01 * block.size * (block.tries == 1)
        return [(5, block.size), (11, block.mcs), (13, block.blocks)]

    def hear(self, ue: Ue) -> list[tuple[int, int]]:
        """Feedback that comes while the beam points elsewhere is taken for a NACK."""
        acks = nacks = acked = 0
        (target, step), is_heard = self.olla, abs(self.beam - ue.best_beam) < 3
        while ue.in_the_air and ue.in_the_air[0].due <= self.tti:
            (block := ue.in_the_air.popleft()).passed &= is_heard
            if block.passed:
                acks, acked = acks + 1, acked + block.size
            else:
                nacks += 1
                ue.failed += [block] * (block.tries < MOST_TRIES)
            ue.nacks_in_a_row = 0 if block.passed else ue.nacks_in_a_row + 1
            if block.tries == 1:
                ue.cqi_offset += step if block.passed else -step * (1 - target) / target
                ue.cqi_offset = min(4, max(-4, ue.cqi_offset))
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
        self.counts.update(ttis=1, fresh=bool(self.mcs.at(self.tti)))
        macs, most = {}, self.max_consecutive_kos
        self.ues = {rnti: ue for rnti, ue in self.ues.items() if ue.nacks_in_a_row < most}
        for rnti, ue in self.ues.items():
            ue.waiting = min(FULL_BUFFER, ue.waiting + ue.bytes_a_tti) * ue.busy
            self.report_cqi(ue)
            ue.mean_bytes = max(1, 0.99 * ue.mean_bytes)
            macs[rnti] = [(1, ue.cqi), (3, ue.waiting), *self.hear(ue)]
        for rnti, block in self.schedule().items():
            macs[rnti] += self.send(self.ues[rnti], block)
        rows = ((3, packed((1, rnti), (2, packed(*sorted(mac))))) for rnti, mac in macs.items())
        return packed((1, self.tti), (2, now_us), *rows)
