"""The adapter's picture of the cell: frames go in; commands and counts come out.

It has no socket, thread or clock of its own.
"""

import math
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bs_emulator.radios.edgeric.harq import LONGEST_DELAY_TTIS, Delays, Harq
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.pacer import Pacer
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Command, Frame, Mac
from shared.sparing_log import SparingLog

# A weight of 0 upsets the stack's HARQ. This one gives a UE a single block.
_OFF_TURN_WEIGHT = 0.01
_IDLE_AFTER_S = 0.25
_SILENT_AFTER_S, _SILENT_AFTER_TTIS = 0.5, 10
_FIRST_GUESS_AT_DELAY = 8
_MISSES_TO_WARN = _DROPS_TO_WARN = 300
# The first is more than a block has tries. The second covers the retries of blocks just counted.
_NACKS_TO_COUNT_ONE, _NACKS_OF_RETRIES = 8, 40


@dataclass(eq=False)
class Aim:
    """It is a spell in which the array stands still.

    Feedback comes through the array too, so a result counts only if it and its grant are of one.
    """

    beam: int
    ue: str | None  # whose turn it is; None for everybody's
    from_tti: float = math.inf


class Tally(NamedTuple):
    ue: str
    beam: int
    mcs: int


@dataclass
class _Ue:
    name: str
    harq: Harq[tuple[Aim, int]]
    busy_at: float = -math.inf
    misses: int = 0  # grants in a row that the last commands do not explain
    commanded: deque[int] = field(default_factory=lambda: deque(maxlen=3))
    uncounted_nacks: int = 0  # in a row, less those that counted blocks explain
    last_mcs: deque[int] = field(default_factory=lambda: deque(maxlen=_NACKS_TO_COUNT_ONE))


class Cell:
    def __init__(self, names: Names, table: McsTable) -> None:
        self.aim: Aim | None = None
        self.acks, self.nacks = Counter[Tally](), Counter[Tally]()
        self.ttis = 0  # that have passed, through all restarts of the stack
        self.heard_at = self.orders_hold_until = -math.inf
        self._names, self._table, self._faults = names, table, SparingLog()
        self._mcs: Mapping[str, int] = {}
        self._served: Collection[str] | None = None
        self._forget_stack()

    def _forget_stack(self) -> None:
        self._tti: int | None = None
        self._ues: dict[int, _Ue] = {}
        self._delays, self._pacer, self._drops = Delays(), Pacer(), 0
        self.aim = None

    @property
    def _delay_ttis(self) -> int:
        return max(self._delays.usual, default=_FIRST_GUESS_AT_DELAY)

    @property
    def round_trip_ttis(self) -> int:
        """It is the time from an order until the first feedback on it."""
        return self._delay_ttis + 4

    @property
    def _misses(self) -> int:
        """Returns the worst UE's, since the stack's own choice for another may match ours."""
        return max((ue.misses for ue in self._ues.values() if ue.commanded), default=0)

    def is_silent(self, now: float) -> bool:
        return now - self.heard_at > max(_SILENT_AFTER_S, _SILENT_AFTER_TTIS * self._pacer.tti_s)

    def attached(self, now: float) -> dict[str, bool]:
        """Returns the attached UEs, and whether each has traffic."""
        busy: dict[str, bool] = {}
        for ue in () if self.is_silent(now) else self._ues.values():
            busy[ue.name] = busy.get(ue.name) or self.heard_at - ue.busy_at < _IDLE_AFTER_S
        return busy

    def order(self, mcs: Mapping[str, int], served: Collection[str] | None = None) -> None:
        """If some are `served`, the others get as little as is safe."""
        self._mcs, self._served = mcs, served

    def answer(self, frame: Frame, now: float) -> Command | None:
        """Answers the newest frame. It may come before `take`, so the command leaves sooner."""
        self._pacer.see(frame.tti, now, self._misses)
        ordered = {r: ue for r, ue in self._ues.items() if ue.name in self._mcs and r in frame.ues}
        if now > self.orders_hold_until or not ordered:
            for ue in self._ues.values():
                ue.commanded.clear()
            return None
        if not self._pacer.take_turn(frame.tti, now):
            return None
        mcs = {rnti: self._mcs[ue.name] for rnti, ue in ordered.items()}
        for rnti, ue in self._ues.items():
            if rnti in mcs:
                ue.commanded.append(mcs[rnti])
            else:
                ue.commanded.clear()
        # A weight also caps a UE's blocks, so those with nothing to send must take up none.
        served = [r for r in frame.ues if self._served is None or self._names.of(r) in self._served]
        even = 1 / max(1, sum(bool(frame.ues[rnti].waiting) for rnti in served))
        weights = {r: max(_OFF_TURN_WEIGHT, even * (r in served)) for r in frame.ues}
        return Command(frame.tti, mcs, weights)

    def take(self, frames: Sequence[Frame], now: float) -> None:
        if now > self.orders_hold_until:  # What is counted now would be stale when it is reported.
            self.aim = None
            self.acks.clear()
            self.nacks.clear()
        for frame in frames:
            if frame.tti != self._tti:
                self._take_frame(frame, now)
        self.heard_at = now
        if self.aim and self.aim.from_tti == math.inf:
            self.aim.from_tti = frames[-1].tti + 1
        if self._misses >= _MISSES_TO_WARN:
            causes = "is it connected to control_mcs, does it cap the MCS, or is this host slow?"
            self._faults.warning("misses", f"the stack does not follow the commands; {causes}")
        if self._drops >= _DROPS_TO_WARN:
            causes = f"are frames being lost, or does it take over {LONGEST_DELAY_TTIS} TTIs?"
            self._faults.warning("drops", f"the stack's feedback fits no grants; {causes}")

    def _take_frame(self, frame: Frame, now: float) -> None:
        if self._tti is not None and frame.tti < self._tti:
            self._faults.info("restart", "the stack has restarted")
            self._forget_stack()
        unseen = range(0 if self._tti is None else self._tti + 1, frame.tti)
        self._tti, self.ttis = frame.tti, self.ttis + 1 + (len(unseen) if self._ues else 0)
        if self._ues.keys() != frame.ues.keys():
            self._ues = {
                rnti: self._ues.get(rnti) or _Ue(self._names.of(rnti), Harq(self._delays))
                for rnti in frame.ues
            }
        for rnti, mac in frame.ues.items():
            ue = self._ues[rnti]
            if unseen:
                ue.harq.miss(unseen)
            if mac.acks or mac.nacks:
                self._take_feedback(ue, frame.tti, mac)
            if mac.granted:
                self._take_grant(ue, frame.tti, mac)
            if mac.granted or mac.waiting:
                ue.busy_at = now

    def _take_feedback(self, ue: _Ue, tti: int, mac: Mac) -> None:
        shares = ue.harq.feedback(tti, mac.acks, mac.nacks, mac.acked)
        self._drops = 0 if shares else self._drops + 1
        counted = False
        for _, label, acks, nacks in shares or ():
            if label and label[0] is self.aim:
                self._count(Tally(ue.name, label[0].beam, label[1]), acks, nacks)
                counted = True
        if not (aim := self._aim_at(ue, tti - self._delay_ttis)):
            ue.uncounted_nacks = 0
        elif counted or mac.acks:
            ue.uncounted_nacks = -_NACKS_OF_RETRIES
        else:
            self._take_uncounted(ue, aim, mac.nacks)

    def _take_uncounted(self, ue: _Ue, aim: Aim, nacks: int) -> None:
        """On a dead link every grant looks like a retransmission, and nothing would be learned.

        Where even those fail, a first transmission at the highest MCS among them fails too.
        """
        ue.uncounted_nacks += nacks
        if ue.uncounted_nacks >= _NACKS_TO_COUNT_ONE and ue.last_mcs:
            ue.uncounted_nacks = 0
            self._count(Tally(ue.name, aim.beam, max(ue.last_mcs)), 0, 1)

    def _count(self, tally: Tally, acks: int, nacks: int) -> None:
        self.acks[tally] += acks
        self.nacks[tally] += nacks

    def _aim_at(self, ue: _Ue, tti: int) -> Aim | None:
        """Returns the present aim, if a grant to that UE in that TTI falls within it."""
        aim = self.aim
        return aim if aim and tti >= aim.from_tti and aim.ue in (None, ue.name) else None

    def _take_grant(self, ue: _Ue, tti: int, mac: Mac) -> None:
        self._table.see(mac)
        label = None
        if (aim := self._aim_at(ue, tti)) and self._table.has(mac.mcs):
            label = aim, mac.mcs
            ue.last_mcs.append(mac.mcs)
        if ue.harq.grant(tti, mac.granted, label) and ue.commanded:
            # In about one slot in seven the stack grants one MCS less.
            heeded = mac.mcs in ue.commanded or mac.mcs + 1 in ue.commanded
            ue.misses = 0 if heeded else ue.misses + 1
