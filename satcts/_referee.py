"""Scores a live controller's slots against the true channels, which the controller never sees."""

import csv
from collections import deque
from typing import TextIO

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.ledger.slots.record import SlotRecord
from controller.ledger.slots.results import described
from controller.problem import Problem
from controller.records import UNSERVED
from satcts._experiments.scorecard import Scorecard
from shared.network import Network
from shared.spreadsheet import as_text


def _on_the_air(records: list[SlotRecord]) -> tuple[Array, Array, Array]:
    """Returns beams, rates and ACK shares [slot, UE]: on a slot clock not always as assigned."""
    shape = len(records), len(records[0].layout.ues)
    beam, rate, acks = np.full(shape, UNSERVED), np.full(shape, UNSERVED), np.zeros(shape)
    for slot, record in enumerate(records):
        rows = record.action.rows
        beam[slot, rows["ue"]], rate[slot, rows["ue"]] = rows["beam"], rows["rate"]
        for row in record.result_rows():
            beam[slot, row.ue], rate[slot, row.ue] = row.beam if row.sent else UNSERVED, row.rate
            acks[slot, row.ue] = row.acks / max(1, row.sent)
    return beam, rate, acks


class Referee:
    def __init__(
        self, network: Network, world: World, last_slot: float, trace: TextIO | None
    ) -> None:
        self._network, self._last_slot = network, last_slot
        self.card = Scorecard(world, Problem.of(network))
        self.decided: deque[SlotRecord] = deque()
        self.gave_up = False  # The network became one that the scenario does not describe.
        self._trace = csv.writer(trace, lineterminator="\n") if trace else None
        if self._trace:
            self._trace.writerow(
                ["slot", "phase", "ue", "station", "beam", "rate_index", "outcome"]
            )

    def catch_up(self) -> None:
        """Scores the slots that have stopped waiting for feedback."""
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
                self.card.target = theirs.target
                self.card.add(*_on_the_air(batch))

    def _write(self, record: SlotRecord) -> None:
        if self._trace:
            results = {result.ue: result for result in record.result_rows()}
            for row in record.answer()["assignments"]:
                result = results.get(record.layout.ue_index[row["ue"]])
                texts = map(as_text, (record.action.phase, row["ue"], row["station"]))
                outcome = described(result) if result else ""
                self._trace.writerow([record.slot, *texts, row["beam"], row["rate_index"], outcome])
