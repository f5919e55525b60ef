"""Exercises a radio without a controller, and says what it gets wrong."""

import random
import statistics
import time
from collections import Counter
from dataclasses import dataclass, field

from bs_emulator.radios import Radio, Report, checked_transmit
from shared.errors import RadioError
from shared.messages import Assignment
from shared.network import Network, Station

_MOST_UES_A_SLOT = 8
_DRAIN_SLOTS = 64


@dataclass
class Findings:
    faults: dict[str, str] = field(default_factory=dict)  # the first of each kind
    notes: list[str] = field(default_factory=list)


class RadioCheck:
    def __init__(self, radio: Radio, network: Network, station: Station) -> None:
        self._radio, self._network, self._station = radio, network, station
        self._random = random.Random(network.seed)
        self._sent: dict[tuple[int, str], Assignment] = {}
        self._outcomes: dict[tuple[int, str], str] = {}
        self._lag, self._findings = 0, Findings()

    def _some_assignments(self) -> list[Assignment]:
        station, rates, pick = self._station, self._network.rates, self._random
        most = min(len(self._network.ues), station.max_ues or _MOST_UES_A_SLOT, station.beams)
        ues = pick.sample(self._network.ues, pick.randint(0, most))
        return [
            Assignment(ue=ue, station=station.id, beam=beam, rate=rates[index], rate_index=index)
            for ue, beam in zip(ues, pick.sample(range(station.beams), len(ues)), strict=True)
            for index in [pick.randrange(len(rates))]
        ]

    def _examine(self, now: int, report: Report) -> None:
        slot, fault = now if report.slot is None else report.slot, self._findings.faults.setdefault
        key = slot, report.ue
        if report.ue not in self._network.ues:
            fault("id", f"it reports {report.ue!r}, which is no UE id; map RNTIs to the ids given")
        elif now - slot >= 1000:
            fault("wrap", f"in slot {now} it reports slot {slot}; frame numbers wrap, slots do not")
        elif key not in self._sent:
            fault("slot", f"it reports {report.ue} for slot {slot}, which did not assign that UE")
        elif key in self._outcomes:
            fault("twice", f"it reports {report.ue} twice for slot {slot}; skip retransmissions")
        else:
            self._outcomes[key], self._lag = report.outcome, max(self._lag, now - slot)
        if (report.beam or 0) >= self._station.beams:
            fault("beam", f"it reports beam {report.beam}; beams count from 0, within the station")
        if (report.rate_index or 0) >= len(self._network.rates):
            fault("rate", f"it reports rate_index {report.rate_index}; that is a position in rates")

    def _judge_outcomes(self) -> None:
        faults, notes = self._findings.faults, self._findings.notes
        if not self._outcomes:
            faults.setdefault("silent", "it gave no result that could be used")
            return
        counts = Counter(self._outcomes.values())
        notes.append("results: " + ", ".join(f"{n} {name}" for name, n in counts.most_common()))
        if missing := len(self._sent) - len(self._outcomes):
            faults["missing"] = (
                f"{missing} of {len(self._sent)} transmissions got no result, and each such slot "
                "waits for its time-out; report dtx or not_sent"
            )
        if len(counts) == 1:
            notes.append("every result is the same; is the radio on the air?")
        if self._lag:
            notes.append(
                f"results come up to {self._lag} slots late; set slots_in_flight above that"
            )
        low, high = (
            [o == "ack" for key, o in self._outcomes.items() if self._sent[key].rate == rate]
            for rate in (min(self._network.rates), max(self._network.rates))
        )
        if low and high:
            noise = 0.5 * (1 / len(low) + 1 / len(high)) ** 0.5
            if statistics.fmean(high) - statistics.fmean(low) > 3 * noise:
                faults["swapped"] = "the highest rate gets most ACKs; are ACK and NACK swapped?"

    def run(self, slots: int) -> Findings:
        durations_s = []
        for slot in range(1, slots + _DRAIN_SLOTS + 1):
            rows = self._some_assignments() if slot <= slots else []
            self._sent |= {(slot, row.ue): row.model_copy() for row in rows}
            started = time.perf_counter()
            try:
                reports = checked_transmit(self._radio, slot, rows)
            except RadioError as error:
                when = "" if rows else " (the slot had no assignments, which is normal)"
                self._findings.faults["broken"] = f"{error}{when}"
                return self._findings
            durations_s.append(time.perf_counter() - started)
            for report in reports:
                self._examine(slot, report)
        self._judge_outcomes()
        median_us, slowest_ms = 1e6 * statistics.median(durations_s), 1e3 * max(durations_s)
        self._findings.notes.append(f"transmit takes {median_us:,.0f} µs at the median")
        if slowest_ms > self._network.feedback_timeout_ms:
            self._findings.faults["slow"] = f"a slot took {slowest_ms:.0f} ms, past the time-out"
        return self._findings
