"""The adapter's Cell against the made-up one, TTI by TTI, with no clock or socket."""

import math
from collections import Counter, deque

from fake_cell import FakeCell, Ue

from bs_emulator.radios.edgeric.cell import Aim, Cell
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Command, read_frame, write_command

TTI_S = 0.002
NAMES = {0x4601: "a", 0x4602: "b"}


def two_ues():
    return {0x4601: Ue(7), 0x4602: Ue(15)}


def addresses(folder):
    files = {"metrics": "metrics_data", "control_mcs": "control_mcs"}
    files["control_weights"] = "control_weights"
    return {option: f"ipc://{folder}/{name}" for option, name in files.items()}


def options(folder):
    return [f"--radio-option={name}={address}" for name, address in addresses(folder).items()]


def new_cell():
    cell = Cell(Names("gnb", "0x4601=a,0x4602=b"), McsTable("nr-64qam"))
    cell.aim, cell.orders_hold_until = Aim(0, None), math.inf
    return cell


def take_counts(cell):
    """By (UE, MCS, whether it passed), with None for a DTX."""
    counts = Counter()
    while cell.counts:
        (ue, _, mcs, outcome), times = cell.counts.popitem()
        counts[ue, mcs, {"ack": True, "nack": False}.get(outcome)] += times
    return counts


class Witness(FakeCell):
    """Knows the true results of first transmissions, and may leave some unanswered."""

    def __init__(self, seed, **settings):
        super().__init__(two_ues(), seed, **settings)
        self.truth, self.unanswered = Counter(), 0

    def hear(self, ue):
        name = NAMES.get(next(rnti for rnti, other in self.ues.items() if other is ue))
        if ue.in_the_air and self.random.random() < self.unanswered:
            ue.in_the_air.popleft()
        for block in ue.in_the_air:
            if block.due > self.tti:
                break
            self.truth[name, block.mcs, block.passed] += block.tries == 1
        return super().hear(ue)


class Bench:
    def __init__(self, seed=1, **settings):
        self.stack, self.cell = Witness(seed, **settings), new_cell()
        self.queue, self.unread = deque(), []

    def tick(self, held_up=False, lost=False):
        data = self.stack.step(*self.queue.popleft() if self.queue else ())
        if not lost:
            self.unread.append(read_frame(data))
        if self.unread and not held_up:
            frames, self.unread = self.unread, []
            self.read(frames)

    def read(self, frames, later_s=0):
        now = self.stack.tti * TTI_S + later_s
        if command := self.cell.answer(frames[-1], now):
            self.queue.append(write_command(command))
        self.cell.take(frames, now)

    def run(self, ttis):
        """The share of them with a fresh command."""
        before = self.stack.counts["fresh"]
        for _ in range(ttis):
            self.tick()
        return (self.stack.counts["fresh"] - before) / ttis


def best_bytes_a_tti():
    """Of both UEs, each at its best fixed MCS, with a fresh command in every TTI."""

    def bytes_a_tti(weak, strong, ttis=2500):
        stack = FakeCell(two_ues())
        for tti in range(ttis + 8):
            stack.step(*write_command(Command(tti, {0x4601: weak, 0x4602: strong}, {})))
        return stack.counts["bytes"] / ttis

    weak = max(range(11, 16), key=lambda mcs: bytes_a_tti(mcs, 22))
    return max(bytes_a_tti(weak, mcs) for mcs in range(21, 26))
