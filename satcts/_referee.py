"""Scores a live controller's slots against the true channels, which the controller never sees."""

import csv
from collections import deque
from typing import TextIO

import numpy as np

from bs_emulator.air.world import World
from controller.policies.problem import Problem
from controller.slots.record import ACK, NOT_SENT, OUTCOMES, SlotRecord, unpack
from satcts._experiments.scorecard import Scorecard
from shared.network import Network
from shared.spreadsheet import as_text


class Referee:
    def __init__(
        self, network: Network, world: World, last_slot: float, trace: TextIO | None
    ) -> None:
        self._network, self._last_slot = network, last_slot
        self.card = Scorecard(world, Problem.of(network))
        self.decided: deque[SlotRecord] = deque()
        self.gave_up = (
            False  # The network was changed into one that the scenario does not describe.
        )
        self._trace = csv.writer(trace, lineterminator="\n") if trace else None
        if self._trace:
            self._trace.writerow(
                ["slot", "phase", "ue", "station", "beam", "rate_index", "outcome"]
            )

    def catch_up(self) -> None:
        """Score the slots that have stopped waiting for feedback."""
        while self.decided and not self.decided[0].owed:
            layout, batch = self.decided[0].layout, []
            while self.decided and not self.decided[0].owed and self.decided[0].layout is layout:
                if (record := self.decided.popleft()).slot <= self._last_slot:
                    batch.append(record)
                    self._write(record)
            ours, theirs = self._network, layout.network
            shape = theirs.ues, theirs.stations, theirs.rates
            self.gave_up |= shape != (ours.ues, ours.stations, ours.rates)
            if batch and not self.gave_up:
                codes = np.array([record.results for record in batch])
                beam, rate = np.array([r.beam for r in batch]), np.array([r.rate for r in batch])
                # What went on the air, which under a slot clock is not always what was assigned.
                sent_beam, sent_rate, outcome = unpack(codes)
                beam = np.where(codes < 0, beam, np.where(outcome == NOT_SENT, -1, sent_beam))
                rate = np.where(codes < 0, rate, sent_rate)
                self.card.target = theirs.target
                self.card.add(beam, rate, outcome == ACK)

    def _write(self, record: SlotRecord) -> None:
        if self._trace:
            for row in record.answer()["assignments"]:
                code = record.results[record.layout.ue_index[row["ue"]]]
                texts = map(as_text, (record.phase, row["ue"], row["station"]))
                outcome = OUTCOMES[unpack(code)[2]] if code >= 0 else ""
                self._trace.writerow([record.slot, *texts, row["beam"], row["rate_index"], outcome])
