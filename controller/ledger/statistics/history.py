"""Each UE's figures over one run, in a bounded number of points."""

import math

import numpy as np

from controller.ledger.layout import Layout
from controller.levels import levels_db
from controller.records import RSRP, SERVING, Array
from shared.limits import MAX_BEAMS
from shared.status import UeHistory

POINTS = 200
_RECENT_WIDTH, _FIRST_WIDTH = 20, 10  # slots in a point
# What a point sums. DELIVERED and COUNTED are as in the tally. OFFERED, EARNED and MCS are the
# rate × transmissions, the rate × ACKs, and the rate's index × transmissions.
DELIVERED, COUNTED, SENT, ACKS, OFFERED, EARNED, MCS = range(7)
HANDOVERS, SERVING_DB, SERVING_REPORTS = range(7, 10)
# What it keeps the highest of, with 0 for none: slot × MAX_BEAMS + beam, and a level + _LIFT_DB.
_LAST_BEAM, _STRONGEST = range(2)
_LIFT_DB = 1000


def ratio(sums: Array, counts: Array) -> Array:
    """It is NaN where nothing was counted."""
    return np.asarray(sums / np.where(counts > 0, counts, np.nan), float)


def json_numbers(values: Array) -> list[float | None]:
    """Returns plain numbers, with None for NaN."""
    rounded = values.astype(float).round(3).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


class Trace:
    """When it is full, it either drops its oldest points or halves its resolution."""

    def __init__(self, first: int, width: int, ues: int, keeps_all: bool) -> None:
        self.first, self.width, self.points, self._keeps_all = first, width, 0, keeps_all
        # Both are [field, point, UE].
        self.sums: Array = np.zeros((SERVING_REPORTS + 1, POINTS, ues), np.float32)
        self.peaks: Array = np.zeros((_STRONGEST + 1, POINTS, ues))

    def reach(self, slot: int) -> None:
        while (excess := (slot - self.first) // self.width + 1 - POINTS) > 0:
            for values, merge in ((self.sums, np.add), (self.peaks, np.maximum)):
                kept = (
                    merge(values[:, ::2], values[:, 1::2])
                    if self._keeps_all
                    else values[:, excess:]
                )
                values[:, : kept.shape[1]], values[:, kept.shape[1] :] = kept, 0
            if self._keeps_all:
                self.width *= 2
            else:
                self.first += excess * self.width
        self.points = POINTS + excess

    def cells(self, slots: Array, ues: Array) -> Array:
        """Returns indices into a field's flat values. They are negative before the first point."""
        return np.asarray((slots - self.first) // self.width * self.sums.shape[2] + ues)

    def mean(self, field: int, per: int, ue: int) -> Array:
        return ratio(self.sums[field, : self.points, ue], self.sums[per, : self.points, ue])

    def beams(self, ue: int) -> Array:
        """Returns the beam on which it was last sent to in each point, or −1."""
        last = self.peaks[_LAST_BEAM, : self.points, ue].astype(np.int64)
        return np.where(last > 0, last % MAX_BEAMS, -1)

    def strongest_db(self, ue: int) -> Array:
        lifted = self.peaks[_STRONGEST, : self.points, ue]
        return np.where(lifted > 0, lifted - _LIFT_DB, np.nan)

    @property
    def first_slots(self) -> Array:
        return self.first + self.width * np.arange(self.points)


class History:
    """Within a run UEs only join, so their indices hold. Rows may come in any order."""

    def __init__(self, first_slot: int, ues: int) -> None:
        self.first_slot, self.last_slot = first_slot, first_slot - 1
        self.recent = Trace(first_slot, _RECENT_WIDTH, ues, keeps_all=False)
        self.whole = Trace(first_slot, _FIRST_WIDTH, ues, keeps_all=True)
        self._in_dbm: Array = np.zeros((2, ues), np.bool_)  # [whether of kind serving, UE]

    def make_room(self, ues: int) -> None:
        def widened(values: Array) -> Array:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, ues - values.shape[-1])])

        if ues > self._in_dbm.shape[1]:
            self._in_dbm = widened(self._in_dbm)
            for trace in self.recent, self.whole:
                trace.sums, trace.peaks = widened(trace.sums), widened(trace.peaks)

    def reach(self, slot: int) -> None:
        """Call it before any row of that slot is added."""
        self.last_slot = slot
        self.recent.reach(slot)
        self.whole.reach(slot)

    def add(self, slots: Array, ues: Array, amounts: dict[int, Array]) -> None:
        """Takes each field's amounts by row. Rows from before the run are left out."""
        for trace in (self.recent, self.whole) if len(slots) else ():
            cells = trace.cells(slots, ues)
            start = max(0, int(cells.min()))
            places = np.maximum(0, cells - start + 1)  # The first bin takes what is too old.
            for field, amount in amounts.items():
                # Summed apart first, since single rows would be lost in a large float32.
                sums = np.bincount(places, amount)[1:]
                trace.sums[field].ravel()[start : start + len(sums)] += sums

    def _raise(self, field: int, slots: Array, ues: Array, values: Array) -> None:
        for trace in self.recent, self.whole:
            cells = trace.cells(slots, ues)
            np.maximum.at(trace.peaks[field].ravel(), np.maximum(0, cells), values * (cells >= 0))

    def note_beams(self, results: Array) -> None:
        """Takes RESULT [row]."""
        order = (results["slot"] * float(MAX_BEAMS) + results["beam"]) * (results["sent"] > 0)
        self._raise(_LAST_BEAM, results["slot"], results["ue"], order)

    def add_reports(self, reports: Array, rates: tuple[float, ...]) -> None:
        """Takes REPORT [row]."""
        slots, ues, level_db = reports["slot"], reports["ue"], levels_db(reports, rates)
        is_serving = 1 * (reports["kind"] == SERVING)
        self._in_dbm[is_serving, ues] = reports["quantity"] == RSRP
        self.add(slots, ues, {SERVING_DB: level_db * is_serving, SERVING_REPORTS: is_serving})
        self._raise(_STRONGEST, slots, ues, (level_db + _LIFT_DB) * (1 - is_serving))

    def of(self, trace: Trace, ue: int, layout: Layout) -> UeHistory:
        places = [layout.local(b) if b >= 0 else (None, None) for b in trace.beams(ue).tolist()]
        strongest_unit, serving_unit = ("dBm" if flag else "dB" for flag in self._in_dbm[:, ue])
        return UeHistory(
            first_slot=trace.first,
            slots_per_point=trace.width,
            throughput=json_numbers(trace.mean(DELIVERED, COUNTED, ue)),
            bler=json_numbers(1 - trace.mean(ACKS, SENT, ue)),
            mcs=json_numbers(trace.mean(MCS, SENT, ue)),
            strongest=json_numbers(trace.strongest_db(ue)),
            strongest_unit=strongest_unit,
            serving=json_numbers(trace.mean(SERVING_DB, SERVING_REPORTS, ue)),
            serving_unit=serving_unit,
            station=[station for station, _ in places],
            beam=[beam for _, beam in places],
            handovers=trace.sums[HANDOVERS, : trace.points, ue].astype(int).tolist(),
        )

    def saved(self, ues: int) -> dict[str, Array]:
        """Returns copies of its arrays, without the spare UEs and points."""
        arrays = {"slots": np.array([self.first_slot, self.last_slot])}
        arrays["in_dbm"] = self._in_dbm[:, :ues].copy()
        for name, trace in (("recent", self.recent), ("whole", self.whole)):
            arrays[f"{name}_sums"] = trace.sums[:, : trace.points, :ues].copy()
            arrays[f"{name}_peaks"] = trace.peaks[:, : trace.points, :ues].copy()
        return {f"history_{name}": values for name, values in arrays.items()}

    @classmethod
    def restored(cls, arrays: dict[str, Array], ue_rows: int) -> "History":
        first_slot, last_slot = arrays["history_slots"].tolist()
        (history := cls(first_slot, ue_rows)).reach(last_slot)
        ues = arrays["history_in_dbm"].shape[1]
        history._in_dbm[:, :ues] = arrays["history_in_dbm"]
        for name, trace in (("recent", history.recent), ("whole", history.whole)):
            trace.sums[:, : trace.points, :ues] = arrays[f"history_{name}_sums"]
            trace.peaks[:, : trace.points, :ues] = arrays[f"history_{name}_peaks"]
        return history
