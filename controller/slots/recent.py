"""What the latest slots' results say of each UE."""

import math

import numpy as np

from controller.slots.record import ACK, NO_RESULT, NOT_SENT, unpack
from controller.slots.state import ControllerState
from controller.solver.jit import Array

WINDOW_SLOTS = 200


def _ratios(totals: Array, counts: Array) -> list[float | None]:
    return [a / b if b else None for a, b in zip(totals.tolist(), counts.tolist(), strict=True)]


class Recent:
    """Over the slots up to the latest with a result, since the network last changed.

    A missing result and not_sent are left out. An unserved UE counts as 0, as far as it had
    anything to send when it was served.
    """

    def __init__(self, state: ControllerState, blank: bool = False) -> None:
        last = 0 if blank else state.reported_slot
        # One station may be far ahead in the pipeline, and must not be the only one heard.
        settled = min(last, next(iter(state.waiting), last))
        first = max(state.tally.changed_slot, settled - WINDOW_SLOTS) + 1
        records = [state.records[s] for s in range(first, last + 1) if s in state.records]
        self.slots, layout = len(records), state.layout
        shape = self.slots, len(layout.ues)
        codes = np.frombuffer(b"".join([r.results for r in records]), np.int32).reshape(shape)
        beams = np.frombuffer(b"".join([r.beam for r in records]), np.int32).reshape(shape)
        answered = codes != NO_RESULT
        _, rate_index, outcome = unpack(np.where(answered, codes, NOT_SENT))
        delivered = np.array(layout.network.rates)[rate_index] * (outcome == ACK)
        results, sent = answered.sum(axis=0), (outcome != NOT_SENT).sum(axis=0)
        busy = np.where(results > 0, sent / np.maximum(1, results), 1)
        judged = sent + busy * (beams < 0).sum(axis=0)

        self.results = int(results.sum())
        self.sent_shares = _ratios(sent, results)
        self.ack_shares = _ratios((outcome == ACK).sum(axis=0), sent)
        self.throughputs = _ratios(delivered.sum(axis=0), judged)
        self.throughput: float | None = None
        self.standard_error = 0.0
        if sent.any():
            size = float(judged.sum())
            self.throughput = mean = float(delivered.sum()) / size
            self.standard_error = math.sqrt(max(0, (delivered**2).sum() / size - mean**2) / size)
        # By station: whether it answered some rows of a finished slot, and left others out.
        self.leaving_out: list[str] = []
        over = np.array([not record.owed for record in records], np.bool_)
        for row in np.flatnonzero(over & (~answered & (beams >= 0)).any(axis=1))[-3:].tolist():
            for name, rows in records[row].rows.items():
                if name not in self.leaving_out and 0 < records[row].results_from(name) < rows:
                    self.leaving_out.append(name)
