"""Scores a live controller's slots against the true channels, which the controller never sees."""

import csv
from collections import deque
from typing import TextIO

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.ledger.slots.record import SlotRecord
from controller.ledger.slots.results import described
from controller.ledger.statistics.recent import assigned_shares
from controller.problem import Problem
from controller.records import UNSERVED
from satcts._experiments.scorecard import Scorecard
from shared.network import Network
from shared.spreadsheet import as_text


def _on_the_air(records: list[SlotRecord], hold: int) -> tuple[Array, Array, Array]:
    """Returns beams, rates and ACK shares [transmission, UE], which are not always as assigned.

    Counts do not say which of a slot's transmissions had which rate, so they are taken in order.
    """
    shape = len(records), hold, len(records[0].layout.ues)
    beam, rate, acks = np.full(shape, UNSERVED), np.full(shape, UNSERVED), np.zeros(shape)
    for slot, record in enumerate(records):
        rows = record.action.rows
        beam[slot][:, rows["ue"]], rate[slot][:, rows["ue"]] = rows["beam"], rows["rate"]
        ends: dict[int, int] = {}  # by UE: where its transmissions that have no row yet end
        for row in record.result_rows():
            end = ends.get(row.ue, hold)
            ends[row.ue] = start = max(0, end - row.sent)
            beam[slot, :start, row.ue], own = UNSERVED, np.s_[slot, start:end, row.ue]
            beam[own], rate[own], acks[own] = row.beam, row.rate, row.acks / max(1, row.sent)
    flat = -1, shape[2]
    return beam.reshape(flat), rate.reshape(flat), acks.reshape(flat)


class Referee:
    def __init__(
        self, network: Network, world: World, last_slot: float, trace: TextIO | None, hold: int = 1
    ) -> None:
        self._network, self._last_slot, self._hold = network, last_slot, hold
        self.card = Scorecard(world, Problem.of(network))
        self.decided: deque[SlotRecord] = deque()
        self.gave_up = False  # The network became one that the scenario does not describe.
        self._trace = csv.writer(trace, lineterminator="\n") if trace else None
        if self._trace:
            self._trace.writerow(
                ["slot", "phase", "ue", "station", "beam", "rate_index", "outcome"]
            )

    @property
    def slots(self) -> int:
        """Returns how many it has scored. The scorecard counts transmissions."""
        return self.card.slots // self._hold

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
                shares = assigned_shares(batch, len(ours.ues)).repeat(self._hold, axis=0)
                self.card.add(*_on_the_air(batch, self._hold), shares)

    def _write(self, record: SlotRecord) -> None:
        if self._trace:
            results = {result.ue: result for result in record.result_rows()}
            for row in record.answer()["assignments"]:
                result = results.get(record.layout.ue_index[row["ue"]])
                texts = map(as_text, (record.action.phase, row["ue"], row["station"]))
                outcome = described(result) if result else ""
                self._trace.writerow([record.slot, *texts, row["beam"], row["rate_index"], outcome])
