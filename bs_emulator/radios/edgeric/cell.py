"""The adapter's picture of the cell: frames go in; commands and counts come out.

It has no socket, thread or clock of its own.
"""

import math
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bs_emulator.radios.edgeric.cqi import CqiClock
from bs_emulator.radios.edgeric.harq import FIRST_GUESS_AT_DELAY, LONGEST_DELAY_TTIS, Delays, Harq
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.pacer import Pacer
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Command, Frame, Mac
from bs_emulator.rate_control.links import Links
from shared.messages import Measurement, Outcome
from shared.sparing_log import SparingLog

# A weight of 0 upsets the stack's HARQ. This one gives a UE a single block.
_OFF_TURN_WEIGHT = 0.01
_IDLE_AFTER_S = 0.25
_SILENT_AFTER_S, _SILENT_AFTER_TTIS = 0.5, 10
_MISSES_TO_WARN = _DROPS_TO_WARN = 300
# In a slot with CSI-RS the stack grants one MCS less, and at most one of these, by its table.
_CSI_RS_CAPS = 26, 24
# In periods of the CQI: how old one is when it comes, and how long one may be of the last beam.
_CQI_AGE, _CQI_STALE = 0.5, 1.5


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
    outcome: Outcome


@dataclass
class _Ue:
    name: str
    harq: Harq
    cqi_clock: CqiClock = field(default_factory=CqiClock)
    busy_at: float = -math.inf
    waiting: int = 0  # bytes
    counted_tti: float = -math.inf  # the latest that had a result to count
    misses: int = 0  # grants in a row that the last commands do not explain
    commanded: deque[int] = field(default_factory=lambda: deque(maxlen=3))
    # The TTIs for which rate control picked an MCS.
    selected: deque[int] = field(default_factory=lambda: deque(maxlen=2 * LONGEST_DELAY_TTIS))


class Cell:
    """Its TTIs count on through all restarts of the stack. Only commands have the stack's own."""

    def __init__(self, names: Names, table: McsTable) -> None:
        self.aim: Aim | None = None
        self.links: Links | None = None
        self.counts = Counter[Tally]()
        self.cqis: dict[str, Measurement] = {}  # each UE's latest
        self.tti = 0
        self.heard_at = self.orders_hold_until = -math.inf
        self._names, self._table, self._faults = names, table, SparingLog()
        self._mcs: Mapping[str, int] = {}
        self._served: Collection[str] | None = None
        self._forget_stack()

    def _forget_stack(self) -> None:
        self._stack_tti: int | None = None
        self._ues: dict[int, _Ue] = {}
        self._delays, self._pacer, self._drops = Delays(), Pacer(), 0
        self.aim = None

    @property
    def round_trip_ttis(self) -> int:
        """It is the time from an order until the first feedback on it."""
        return max(self._delays.usual, default=FIRST_GUESS_AT_DELAY) + 4

    @property
    def awaits_result(self) -> bool:
        """Says whether the UE whose turn it is has traffic, but nothing to show for this beam yet.

        It gets no grant until a CQI of this beam has come, and retransmissions go first.
        """
        aim = self.aim
        return aim is not None and any(
            ue.name == aim.ue
            and ue.waiting
            and ue.counted_tti < aim.from_tti
            and self.tti - aim.from_tti
            < (_CQI_STALE + 1) * ue.cqi_clock.period + LONGEST_DELAY_TTIS
            for ue in self._ues.values()
        )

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

    def _mcs_for(self, ue: _Ue, tti: int) -> int:
        if not (self.links and self.aim and self.aim.ue in (None, ue.name)):
            return self._mcs[ue.name]
        ue.selected.append(tti)
        mcs = self.links.select(ue.name, tti, self.aim.beam, self._mcs[ue.name])
        return min(mcs, self._table.highest)

    def answer(self, frame: Frame, now: float) -> Command | None:
        """Answers the newest frame. It comes before `take`, so that the command leaves sooner."""
        self._pacer.see(frame.tti, now, self._misses)
        ordered = {r: ue for r, ue in self._ues.items() if ue.name in self._mcs and r in frame.ues}
        if not ordered or (now > self.orders_hold_until and not self.links):
            for ue in self._ues.values():
                ue.commanded.clear()
            return None
        next_tti = self.tti + max(0, frame.tti - (self._stack_tti or 0)) + 1
        mcs = {rnti: self._mcs_for(ue, next_tti) for rnti, ue in ordered.items()}
        if not self._pacer.take_turn(frame.tti, now):
            return None
        for rnti, ue in self._ues.items():
            if rnti in mcs:
                ue.commanded.append(mcs[rnti])
            else:
                ue.commanded.clear()
        # A weight caps a UE's resource blocks, and those that it leaves are wasted.
        weights = {
            rnti: 1 if self._names.of(rnti) in self._served else _OFF_TURN_WEIGHT
            for rnti in frame.ues
            if self._served is not None
        }
        return Command(frame.tti, mcs, weights)

    def take(self, frames: Sequence[Frame], now: float) -> None:
        for frame in frames:
            if frame.tti != self._stack_tti:
                self._take_frame(frame, now)
        if now > self.orders_hold_until:  # What is counted now would be stale when it is reported.
            self.counts.clear()
        self.heard_at = now
        if self.aim and self.aim.from_tti == math.inf:
            self.aim.from_tti = self.tti + 1
        if self._misses >= _MISSES_TO_WARN:
            causes = "is it connected to control_mcs, does it cap the MCS, or is this host slow?"
            self._faults.warning("misses", f"the stack does not follow the commands; {causes}")
        if self._drops >= _DROPS_TO_WARN:
            causes = f"are frames being lost, or does it take over {LONGEST_DELAY_TTIS} TTIs?"
            self._faults.warning("drops", f"the stack's feedback fits no grants; {causes}")

    def _take_frame(self, frame: Frame, now: float) -> None:
        if self._stack_tti is not None and frame.tti < self._stack_tti:
            self._faults.info("restart", "the stack has restarted")
            self._forget_stack()
        passed = max(1, frame.tti - (self._stack_tti or 0))
        unseen = range(self.tti + 1, self.tti + passed)
        self._stack_tti, self.tti = frame.tti, self.tti + passed
        if self._ues.keys() != frame.ues.keys():
            self._ues = {
                rnti: self._ues.get(rnti) or _Ue(self._names.of(rnti), Harq(self._delays))
                for rnti in frame.ues
            }
        for rnti, mac in frame.ues.items():
            (ue := self._ues[rnti]).waiting = mac.waiting
            if unseen:
                ue.harq.miss(unseen)
                ue.cqi_clock.miss()
            if ue.cqi_clock.is_new(self.tti, mac.cqi):
                self._take_cqi(ue, mac.cqi)
            if mac.acks or mac.nacks:
                self._take_feedback(ue, mac)
            if mac.granted:
                self._take_grant(ue, mac)
            if mac.granted or mac.waiting:
                ue.busy_at = now

    def _aim_at(self, ue: _Ue, tti: float) -> Aim | None:
        """Returns the present aim, if it was on that UE in that TTI already."""
        aim = self.aim
        return aim if aim and tti >= aim.from_tti and aim.ue in (None, ue.name) else None

    def _count(self, ue: _Ue, aim: Aim, mcs: int, outcome: Outcome) -> None:
        self.counts[Tally(ue.name, aim.beam, mcs, outcome)] += 1
        ue.counted_tti = self.tti

    def _take_cqi(self, ue: _Ue, cqi: int) -> None:
        period = ue.cqi_clock.period
        if aim := self._aim_at(ue, self.tti - _CQI_STALE * period):
            self.cqis[ue.name] = Measurement(ue=ue.name, beam=aim.beam, cqi=cqi)
            if self.links:
                self.links.report_cqi(ue.name, self.tti - int(_CQI_AGE * period), aim.beam, cqi)
            if not cqi and ue.waiting:  # It gets no grant, so no NACK will say that the beam fails.
                self._count(ue, aim, 0, "dtx")

    def _take_feedback(self, ue: _Ue, mac: Mac) -> None:
        reading = ue.harq.feedback(self.tti, mac)
        self._drops = 0 if reading else self._drops + 1
        for grant, ack in reading or ():
            if self.aim and grant.label is self.aim:
                self._count(ue, self.aim, grant.mcs, "ack" if ack else "nack")
                if self.links and grant.tti in ue.selected:
                    self.links.update(ue.name, grant.tti, grant.mcs, ack)

    def _take_grant(self, ue: _Ue, mac: Mac) -> None:
        self._table.see(mac)
        aim = self._aim_at(ue, self.tti) if self._table.has(mac.mcs) else None
        if ue.harq.grant(self.tti, mac, aim) and ue.commanded:
            asked = ue.commanded
            lowered = mac.mcs + 1 in asked or (mac.mcs in _CSI_RS_CAPS and mac.mcs < max(asked))
            ue.misses = 0 if mac.mcs in asked or lowered else ue.misses + 1
