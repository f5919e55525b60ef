"""What the latest slots' results say of each UE."""

import math
from collections.abc import Sequence

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.slots.record import SlotRecord
from controller.ledger.state import ControllerState
from controller.ledger.ues.handovers import outside_gap
from controller.records import RESULT, UNSERVED, Array

WINDOW_SLOTS, FEWEST_SLOTS_TO_JUDGE = 200, 20


def _ratios(totals: Array, counts: Array) -> list[float | None]:
    return [a / b if b else None for a, b in zip(totals.tolist(), counts.tolist(), strict=True)]


def beams_by_ue(records: Sequence[SlotRecord], ues: int) -> Array:
    """Returns int [slot, UE]. A UE that was inactive, had not joined or was not seen has −2."""
    beams = np.full((len(records), ues), UNSERVED - 1)
    for own, record in zip(beams, records, strict=True):
        rows = record.on_air().rows
        own[rows["ue"]] = rows["beam"]
    return beams


def assigned_shares(records: Sequence[SlotRecord], ues: int) -> Array:
    """Returns [slot, UE], in proportion to which the UEs of a station share its time."""
    shares = np.ones((len(records), ues))
    for own, record in zip(shares, records, strict=True):
        if record.action.packed_shares and not record.layout.is_shadow:
            own[record.action.rows["ue"]] = record.action.time_shares
    return shares


class Tables:
    """Holds consecutive slots' results, each as [slot, UE]."""

    def __init__(self, layout: Layout, records: Sequence[SlotRecord]) -> None:
        self.beams = beams_by_ue(records, len(layout.ues))
        shape, first = self.beams.shape, records[0].slot if records else 0
        rows = np.frombuffer(b"".join([p for r in records for p in r.results.values()]), RESULT)
        self.rows = rows
        cells = (rows["slot"] - first) * shape[1] + rows["ue"]

        def summed(weights: Array | None) -> Array:
            return np.bincount(cells, weights, self.beams.size).reshape(shape)

        self.answered, self.acks = summed(None) > 0, summed(rows["acks"])
        self.transmissions = summed(rows["sent"])
        rates = np.array(layout.network.rates)[rows["rate"]]
        earned, self.offered = summed(rates * rows["acks"]), summed(rates * rows["sent"])
        self.gaps = np.zeros(shape)
        for own, record in zip(self.gaps, records, strict=True):
            for ue, gap in record.gaps.items():
                own[record.layout.ue_index[ue]] = gap
        shares = layout.problem.time_shares(self.beams, assigned_shares(records, shape[1]))
        self.time_shares, self.link = shares, earned / np.maximum(1, self.transmissions)
        self.delivered = self.link * (shares * outside_gap(self.gaps))


class Recent:
    """It covers the slots up to the latest with a result, since the network last changed.

    A missing result, not_sent and inactive UEs are left out. An unserved UE counts as 0, as far
    as it had anything to send when it was served, and so does a UE in a handover's gap.
    """

    def __init__(self, state: ControllerState, blank: bool = False) -> None:
        last = 0 if blank else state.reported_slot
        # One station may be far ahead in the pipeline, and must not be the only one heard.
        settled = min(last, next(iter(state.waiting), last))
        first = max(state.tally.changed_slot, settled - WINDOW_SLOTS) + 1
        records = [state.records[s] for s in range(first, last + 1) if s in state.records]
        self.records, self.slots = records, len(records)
        self.tables = tables = Tables(state.layout, records)
        beams, answered, active = tables.beams, tables.answered, state.roster.active(state.layout)
        in_gap = (tables.gaps > 0) & (tables.transmissions == 0)
        results = (answered & ~in_gap).sum(axis=0) * active
        sent = (tables.transmissions > 0).sum(axis=0) * active
        delivered = tables.delivered * active
        busy = np.where(results > 0, sent / np.maximum(1, results), active)
        judged = sent + busy * ((beams == UNSERVED) | in_gap).sum(axis=0)

        self.results, self.judged = int(results.sum()), judged
        self.gap_share = float(tables.gaps.sum()) / max(1, int((beams >= UNSERVED).sum()))
        # The UEs that a new station did not send to, beyond any gap that the network declares.
        homes = state.layout.station_or_none[np.maximum(beams, UNSERVED)]
        was_sent, refused = tables.transmissions > 0, answered & (tables.transmissions == 0)
        cut_off = was_sent[:-1] & (refused & ~in_gap)[1:] & (homes[:-1] != homes[1:])
        self.cut_off = [state.layout.ues[ue] for ue in np.flatnonzero(cut_off.sum(axis=0) > 1)]
        self.sent_shares = _ratios(sent, results)
        transmissions = tables.transmissions.sum(axis=0) * active
        self.ack_shares = _ratios(tables.acks.sum(axis=0), transmissions)
        self.sent_rates = _ratios(tables.offered.sum(axis=0), transmissions)
        # By station, if it has results: whether its rate control chose any of their rates.
        stations, names = tables.rows["station"], state.layout.stations
        adapted = np.bincount(stations, tables.rows["adapted"])
        self.adapting = {names[n]: bool(adapted[n]) for n in np.flatnonzero(np.bincount(stations))}
        self.throughputs = _ratios(delivered.sum(axis=0), judged)
        slots = np.maximum(1, judged)
        variances = (delivered**2).sum(axis=0) / slots - (delivered.sum(axis=0) / slots) ** 2
        self._errors: list[float] = np.sqrt(np.maximum(0, variances) / slots).tolist()
        self.throughput: float | None = None
        self.standard_error = 0.0
        if sent.any() or (in_gap.any() and judged.any()):
            size = float(judged.sum())
            self.throughput = mean = float(delivered.sum()) / size
            self.standard_error = math.sqrt(max(0, (delivered**2).sum() / size - mean**2) / size)
        # By station: whether it answered some rows of a finished slot, and left others out.
        self.leaving_out: list[str] = []
        over = np.array([not record.owed for record in records], np.bool_)
        for row in np.flatnonzero(over & (~answered & (beams >= 0)).any(axis=1))[-3:].tolist():
            for name, rows in records[row].rows.items():
                if name not in self.leaving_out and 0 < records[row].answered(name) < rows:
                    self.leaving_out.append(name)

    def is_short(self, ue: int, target: float | None) -> bool:
        """Says whether a UE is under a target by more than two standard errors."""
        if (throughput := self.throughputs[ue]) is None or self.slots < FEWEST_SLOTS_TO_JUDGE:
            return False
        return throughput + 2 * self._errors[ue] < (target or 0) * (1 - 1e-9)
