"""An emulated network that is stepped from outside, one decision at a time."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.delay import Delay
from bs_emulator.air.world import World
from controller.ledger.ues.handovers import HandoverLog
from controller.policies.dense import Choice, Dense, snr_reports
from controller.policies.interface import Policy
from controller.problem import Problem
from controller.records import (
    REPORT_ROW,
    SERVING,
    SNR,
    STRONGEST,
    UNSERVED,
    Action,
    Context,
    Observation,
)
from satcts._experiments.emulated_links import EmulatedLinks


class Simulator:
    """Call `reset`, and then `context` and `step` for each slot.

    A decision lasts `hold` transmissions, and its results are their counts. They arrive when
    `in_flight` decisions are unanswered. Sweeps arrive at once. With a `rate_control`, the
    stations pick each transmission's rate.
    """

    def __init__(
        self,
        world: World,
        problem: Problem,
        in_flight: int = 1,
        hold: int = 1,
        rate_control: str | None = None,
        rate_control_parameters: Mapping[str, float] | None = None,
    ) -> None:
        self._problem, self._rate_control = problem, rate_control
        self._rate_control_parameters = rate_control_parameters or {}
        self._world, self._dense = world, Dense(problem)
        self._in_flight, self._hold = in_flight, hold
        self._slot, self._unanswered = 0, deque[bytes]()
        # For each transmission of the latest step: what went on the air, and its ACKs, bool [UE].
        self.transmissions: list[tuple[Choice, Array]] = []

    def _sweep(self, transmission: int) -> bytes:
        levels = self._world.sweep(transmission) if self._world.air.sweeps else None
        return b"" if levels is None else snr_reports(self._slot, levels, STRONGEST).tobytes()

    def _serving_reports(self, transmission: int, on_air: Choice) -> bytes:
        """Returns those that arrive now, which the stations' rate control gets too."""
        measured, packed, beams = [], b"", on_air.beam
        if (
            levels := self._world.serving_report(transmission, beams, on_air.time_share)
        ) is not None:
            pairs = enumerate(zip(beams.tolist(), levels.tolist(), strict=True))
            measured = [(ue, beam, transmission, db) for ue, (beam, db) in pairs if beam >= 0]
        for ue, beam, then, level_db in self._late_reports(measured):
            packed += REPORT_ROW.pack(ue, beam, self._slot, level_db, SNR, SERVING)
            if self._links:
                self._links.report(ue, beam, then, level_db)
        return packed

    def _gaps(self, choice: Choice) -> Array | None:
        """Returns how many of the slot's transmissions each UE loses to a handover, if any does."""
        ues, stations, station_of = self._world.ues, self._world.stations, self._problem.station_of
        beams = zip(ues, choice.beam.tolist(), strict=True)
        serving = {ue: stations[station_of[beam]] for ue, beam in beams if beam >= 0}
        gaps = self.handovers.note(self._slot, serving, self._problem.handover_slots)
        return np.array([gaps.get(ue, 0) * self._hold for ue in ues]) if gaps else None

    def reset(self) -> Observation:
        """Goes back to the start, and returns what is known before the first slot."""
        self._slot = self._located_slot = 0
        self._unanswered.clear()
        name, tuning = self._rate_control, self._rate_control_parameters
        self._links = EmulatedLinks(name, self._world, self._problem, **tuning) if name else None
        reports, self.handovers = self._world.air.serving_reports, HandoverLog()
        self._late_reports = Delay[tuple[int, int, int, float]](
            reports.delay_slots if reports else 0
        )
        return Observation(packed_reports=self._sweep(1))

    def context(self) -> Context:
        """Returns the next slot's. A UE is active while it has traffic."""
        world, allowed = self._world, None
        if world.air.traffic:
            allowed = world.busy(self._slot * self._hold + 1)[:, None].repeat(sum(world.beams), 1)
        if (positions := world.air.positions) and (
            due := self._slot * self._hold // positions.every_slots * positions.every_slots + 1
        ) != self._located_slot:
            self._dense.ue_context, self._located_slot = world.contexts(due), due
        return self._dense.context(self._slot + 1, allowed)

    def _results(self, choice: Choice) -> bytes:
        """Returns the latest step's counts, for each UE and each rate that it was sent."""
        adapted, on_air = bool(self._links), self.transmissions
        if len(on_air) == 1:
            (sent, acks), slot = on_air[0], self._slot
            return self._dense.results(slot, sent.beam, sent.rate_index, acks, 1, adapted)
        rates, passed = (
            np.array([c.rate_index for c, _ in on_air]),
            np.array([a for _, a in on_air]),
        )
        uncounted, packed = np.array([c.beam != UNSERVED for c, _ in on_air]), b""
        while uncounted.any():
            lowest = rates.min(axis=0, where=uncounted, initial=len(self._problem.rates) - 1)
            own = uncounted & (rates == lowest)
            counts = (passed & own).sum(axis=0), own.sum(axis=0)
            packed += self._dense.results(self._slot, choice.beam, lowest, *counts, adapted)
            uncounted &= ~own
        return packed

    def step(self, action: Action) -> Observation:
        """Plays the next slot, and returns what becomes known before the one after it."""
        world, choice, reports = self._world, self._dense.choice(action), b""
        first, self._slot, self.transmissions = self._slot * self._hold + 1, self._slot + 1, []
        gaps = self._gaps(choice)
        for number in range(first, first + self._hold):
            on_air = choice
            if world.air.traffic:
                on_air = replace(choice, beam=np.where(world.busy(number), choice.beam, UNSERVED))
            if gaps is not None:
                is_over = number - first + 0.5 > gaps
                on_air = replace(choice, beam=np.where(is_over, on_air.beam, UNSERVED))
            if self._links:
                self.transmissions.append(self._links.transmit(number, on_air))
            else:
                acks = world.acks(number, on_air.beam, on_air.rate_index, on_air.time_share)
                self.transmissions.append((on_air, acks))
            if world.air.serving_reports:
                reports += self._serving_reports(number, on_air)
            reports += self._sweep(number + 1)
        self._unanswered.append(self._results(choice))
        due = len(self._unanswered) >= self._in_flight
        return Observation([self._unanswered.popleft()] if due else [], reports)

    def play(self, policy: Policy) -> Iterator[tuple[Choice, Array]]:
        """Runs a policy for ever, and yields each transmission with its ACKs."""
        observation = self.reset()
        while True:
            policy.observe(observation)
            observation = self.step(policy.decide(self.context()))
            yield from self.transmissions
