"""Adds results up in batches, since NumPy takes about as long for many rows as for a few."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import chain

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.slots.record import SlotRecord
from controller.ledger.stations.health import StationHealth
from controller.ledger.statistics import history as fields
from controller.ledger.statistics.history import History
from controller.ledger.statistics.tally import GRAIN_SLOTS, Tally
from controller.ledger.ues.handovers import outside_gap
from controller.records import REPORT, RESULT, Array, Observation
from controller.state_arrays import Totals
from shared.limits import MAX_UES

# A station's packed results for a slot, a sign, and that slot. With −1 it takes back rows that have
# been added: a UE's mean changes when more rows come for it.
Entry = tuple[bytes, int, SlotRecord]


class Accounts:
    """What is queued here counts at `settle`: in the tally, the totals, the history and health."""

    def __init__(self) -> None:
        self.entries = defaultdict[Layout, list[Entry]](list)
        self.blocks: list[bytes] = []  # the new results, with the present network's indices
        self.reports: list[bytes] = []
        # Each entry is a slot and some UEs.
        self.unserved: list[tuple[int, list[str]]] = []
        self.handovers: list[tuple[int, list[str]]] = []

    def _add_to_history(self, history: History, layout: Layout) -> None:
        if self.reports:
            history.add_reports(np.frombuffer(b"".join(self.reports), REPORT), layout.problem.rates)
        for field, queue in ((fields.COUNTED, self.unserved), (fields.HANDOVERS, self.handovers)):
            if within := [entry for entry in queue if entry[0] >= history.first_slot]:
                slots, names = zip(*within, strict=True)
                ues = np.fromiter(map(layout.ue_index.__getitem__, chain(*names)), np.int64)
                history.add(np.repeat(slots, [*map(len, names)]), ues, {field: np.ones(len(ues))})
            queue.clear()
        self.reports.clear()

    def settle(
        self,
        present: Layout,
        tally: Tally,
        totals: Totals,
        history: History,
        health: dict[str, StationHealth],
    ) -> None:
        self._add_to_history(history, present)
        if self.blocks:
            totals.add_results(results := Observation(self.blocks).results)
            tally.observations += int(results["sent"].sum())
        for layout, entries in self.entries.items():
            _add_up(layout, entries, tally, history, health)
        self.blocks.clear()
        self.entries.clear()


def _add_up(
    layout: Layout,
    entries: list[Entry],
    tally: Tally,
    history: History,
    health: dict[str, StationHealth],
) -> None:
    blocks, signs, records = zip(*entries, strict=True)
    rows = np.frombuffer(b"".join(blocks), RESULT)
    entry = np.repeat(np.arange(len(blocks)), np.array([*map(len, blocks)]) // RESULT.itemsize)
    sign, acks, sent, dtx = np.array(signs)[entry], rows["acks"], rows["sent"], rows["dtx"]
    # A UE counts once in a slot, with the mean of rate × ACK over all its transmissions.
    _, first, ue_slot = np.unique(entry * MAX_UES + rows["ue"], True, True)
    sent_to_ue = np.bincount(ue_slot, sent)
    earned = (rate := np.take(layout.network.rates, rows["rate"])) * acks * sign
    delivered = earned / np.maximum(1, sent_to_ue)[ue_slot]

    def by_row(by_ue: list[Mapping[str, float]]) -> Array:
        places = zip(entry.tolist(), rows["ue"].tolist(), strict=True)
        return np.array([by_ue[number].get(layout.ues[ue], 0.0) for number, ue in places])

    gap = np.zeros(len(rows))
    if any(gaps := [record.gaps for record in records]):
        delivered *= outside_gap(gap := by_row(gaps))
    if layout.shares_time:
        delivered *= by_row([record.time_shares() for record in records])
    grain = (rows["slot"] - 1) // GRAIN_SLOTS
    grain -= (earliest := int(grain.min()))
    counted = np.zeros(len(rows))
    counted[first] = sign[first] * (sent_to_ue + gap[first] > 0)
    known = np.bincount(grain, counted).tolist()
    for index, amount in enumerate(np.bincount(grain, delivered).tolist()):
        tally.add((earliest + index) * GRAIN_SLOTS + 1, amount, int(known[index]))
    if rows["slot"].max() >= history.first_slot:  # Else they may be of another network.
        amounts = {fields.DELIVERED: delivered, fields.COUNTED: counted, fields.EARNED: earned}
        amounts |= {fields.SENT: (tries := sign * sent), fields.ACKS: sign * acks}
        amounts |= {fields.OFFERED: tries * rate, fields.MCS: tries * rows["rate"]}
        history.add(rows["slot"], rows["ue"], amounts)
        history.note_beams(rows)
    for outcome, counts in enumerate((acks, sent - acks - dtx, dtx)):
        for station, count in enumerate(np.bincount(rows["station"], sign * counts).tolist()):
            if its := health.get(layout.stations[station]):
                its.outcomes[outcome] += int(count)
