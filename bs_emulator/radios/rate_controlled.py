"""Wraps any radio, so that the station's rate control picks each transmission's rate."""

from collections import Counter, OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bs_emulator.radios import Radio, RadioEvent, Report, answer_of, checked, counts_of
from bs_emulator.rate_control.links import Links
from shared.errors import InputError, RadioError
from shared.limits import RESULT_WINDOW
from shared.messages import Assignment, Measurement

# Counts are of one rate and one moment, so beyond so many they teach nothing more.
_MOST_HEEDED = 16
# Modems give codes such as 255 or −32768 for "unknown".
_LOWEST_DB, _BEYOND_DB = -200, 99


@dataclass(slots=True)
class _Transmission:
    slot: int
    arms: dict[str, tuple[int, int]]  # by UE: the beam and MCS. An adapter may change its rows.
    answered: set[str] = field(default_factory=set)


class RateControlled:
    """Its results name the rate that was really sent.

    While the controller is away a slot's number is repeated, so time is counted in ticks instead.
    """

    def __init__(self, radio: Radio, links: Links) -> None:
        self._radio, self._links = radio, links
        self._slot = self._tick = 0
        self._sent = OrderedDict[int, _Transmission]()  # by tick
        self._ticks: dict[int, range] = {}  # by slot
        self._lags: dict[type, int] = {}  # in ticks, of results and of measurements

    def _adapted(self, row: Assignment) -> Assignment:
        rates, index = self._links.settings.rates, row.rate_index
        if rates[index : index + 1] != (row.rate,):  # The network has just changed.
            return row
        index = self._links.select(row.ue, self._tick, row.beam, index)
        if self._links.settings.rates != rates:  # It has changed meanwhile, on another thread.
            return row
        return row.model_copy(update={"rate": rates[index], "rate_index": index})

    def _begin(self, slot: int, assignments: Sequence[Assignment]) -> list[Assignment]:
        self._tick += max(1, slot - self._slot)
        first = self._ticks[slot].start if slot == self._slot else self._tick
        self._slot, self._ticks[slot] = slot, range(first, self._tick + 1)
        rows = [self._adapted(row) for row in assignments]
        self._sent[self._tick] = _Transmission(slot, {r.ue: (r.beam, r.rate_index) for r in rows})
        if len(self._sent) > RESULT_WINDOW:
            tick, oldest = self._sent.popitem(last=False)
            if self._ticks[oldest.slot][-1] == tick:
                del self._ticks[oldest.slot]
        return rows

    def _tick_of(self, event: Report | Measurement) -> int:
        """In a slot that was repeated, it is taken to be as late as the last of its type was."""
        if event.slot is None:
            return self._tick
        if (ticks := self._ticks.get(event.slot)) is None:
            return -1
        if len(ticks) == 1:
            self._lags[type(event)] = self._tick - ticks[0]
        return min(max(self._tick - self._lags.get(type(event), 0), ticks[0]), ticks[-1])

    def _take_result(self, report: Report) -> Report:
        sent = self._sent.get(tick := self._tick_of(report))
        if sent is None or report.ue not in sent.arms:
            return report  # The outbox warns of it.
        (beam, mcs), (acks, nacks, dtx) = sent.arms[report.ue], counts_of(report)
        mcs = mcs if report.rate_index is None else report.rate_index
        if report.beam in (None, beam) and not (report.outcome and report.ue in sent.answered):
            sent.answered.add(report.ue)
            total = acks + nacks + dtx
            for n in range(min(total, _MOST_HEEDED)):  # with the ACKs spread evenly
                is_ack = round((n + 1) * acks / total) > round(n * acks / total)
                self._links.update(report.ue, tick, mcs, is_ack)
        return replace(report, rate_index=mcs)

    def _take_measurements(self, measurements: list[Measurement]) -> None:
        """One of no stated kind is of the serving link if it is its UE's only one."""
        of_ue = Counter(each.ue for each in measurements)
        for each in measurements:
            level_db = each.rsrp_dbm if each.snr_db is None else each.snr_db
            is_serving = each.kind == "serving" or (each.kind is None and of_ue[each.ue] == 1)
            if each.cqi is not None:
                self._links.report_cqi(each.ue, self._tick_of(each), each.beam, each.cqi)
            elif is_serving and level_db is not None and _LOWEST_DB <= level_db < _BEYOND_DB:
                self._links.report(each.ue, self._tick_of(each), each.beam, level_db)

    def observe(self, slot: int) -> list[RadioEvent]:
        return answer_of(self._radio, slot, None)

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> list[RadioEvent]:
        try:
            output = checked(answer_of(self._radio, slot, self._begin(slot, assignments)))
            if output.measurements:
                self._take_measurements(output.measurements)
            reports = [self._take_result(report) for report in output.reports]
        except InputError as error:  # It is a user's rate control that failed.
            raise RadioError(str(error)) from error
        return [*output.changes, *output.measurements, *reports]
