"""Exercises a radio without a controller, and says what it gets wrong."""

import random
import statistics
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from bs_emulator.radios import (
    Radio,
    RadioOutput,
    Report,
    answer_of,
    arm_of,
    checked,
    counts_of,
    plausibility,
)
from bs_emulator.radios.plausibility import Sample, measurement_faults, result_faults
from shared.errors import RadioError, listing
from shared.limits import MAX_LEVEL_DB
from shared.messages import Assignment, Measurement
from shared.network import Network, Station
from shared.rates import NEEDS_NR_RATES, cqi_levels_db
from shared.ues import UeChange, settings_in

_MOST_UES_A_SLOT = 8
_DRAIN_SLOTS = 64
# While no UE has traffic, slots come as slowly as a controller's, so that a stack has time to tell.
_EMPTY_SLOT_S, _MOST_EMPTY_SLOTS = 0.05, 100


@dataclass
class Findings:
    faults: dict[str, str] = field(default_factory=dict)  # the first of each kind
    notes: list[str] = field(default_factory=list)


class RadioCheck:
    def __init__(self, radio: Radio, network: Network, station: Station) -> None:
        self._radio, self._network, self._station = radio, network, station
        self._random = random.Random(network.seed)
        self._active = dict.fromkeys(network.ues, True)
        self._beams: dict[str, Sequence[int]] = {}  # of the UEs that the radio has limited
        self._sent: dict[tuple[int, str], Assignment] = {}
        self._reports: dict[tuple[int, str], list[Report]] = {}
        self._fresh: dict[tuple[int, str], list[Report]] = {}  # of the present call
        self._samples: list[Sample] = []
        self._measurements: list[Measurement] = []
        self._levels: dict[str, dict[int, float]] = {}  # by UE and beam
        self._lag, self._findings = 0, Findings()

    def _some_assignments(self) -> list[Assignment]:
        station, rates, pick = self._station, self._network.rates, self._random
        ues, rows = [ue for ue, active in self._active.items() if active], list[Assignment]()
        most = min(len(ues), station.max_ues or _MOST_UES_A_SLOT)
        for ue in pick.sample(ues, pick.randint(0, most)):
            taken = {row.beam for row in rows if self._network.sharing == "beam"}
            if free := [b for b in self._beams.get(ue, range(station.beams)) if b not in taken]:
                beam, index = pick.choice(free), pick.randrange(len(rates))
                rows.append(
                    Assignment(
                        ue=ue, station=station.id, beam=beam, rate=rates[index], rate_index=index
                    )
                )
        for row in rows if self._network.sharing == "time" else ():
            row.time_share = 1 / len(rows)
        return rows

    def _knows(self, ue: str) -> bool:
        if ue not in self._active:
            cure = "map RNTIs to the ids given, or let the UE join first"
            self._findings.faults.setdefault("id", f"it reports {ue!r}, which is no UE id; {cure}")
        return ue in self._active

    def _check_beam(self, beam: int) -> None:
        if beam >= self._station.beams:
            fault = f"it reports beam {beam}; beams count from 0, within the station"
            self._findings.faults.setdefault("beam", fault)

    def _follow(self, change: UeChange) -> None:
        if change.join:
            self._active.setdefault(change.id, True)
        if self._knows(change.id) and change.active is not None:
            self._active[change.id] = change.active
        if "allowed" in settings_in(change):
            self._beams.pop(change.id, None)
        for name in (change.allowed or {}).keys() - {s.id for s in self._network.stations}:
            self._findings.faults.setdefault("station", f"it allows {name!r}, which is no station")
        if change.allowed is not None and (own := change.allowed.get(self._station.id)) != "all":
            self._beams[change.id] = own or []
            self._check_beam(max(own or [0]))

    def _examine(self, now: int, report: Report) -> None:
        slot, fault = now if report.slot is None else report.slot, self._findings.faults.setdefault
        key = slot, report.ue
        self._check_beam(report.beam or 0)
        if (report.rate_index or 0) >= len(self._network.rates):
            fault("rate", f"it reports rate_index {report.rate_index}; that is a position in rates")
        if not self._knows(report.ue):
            return
        if now - slot >= 1000:
            fault("wrap", f"in slot {now} it reports slot {slot}; frame numbers wrap, slots do not")
        elif key not in self._sent:
            fault("slot", f"it reports {report.ue} for slot {slot}, which did not assign that UE")
        elif self._repeats(key, report):
            cure = "skip retransmissions" if report.outcome else "give a slot's counts in one call"
            fault("twice", f"it reports {report.ue} twice for slot {slot}; {cure}")
        else:
            self._lag = max(self._lag, now - slot)
            self._fresh.setdefault(key, []).append(report)
            self._sample(report, self._sent[key])

    def _repeats(self, key: tuple[int, str], report: Report) -> bool:
        """Counts that come in one call are added up. Later ones must be of another arm."""
        earlier, sent = self._reports.get(key, []), self._sent[key]
        together = [*earlier, *self._fresh.get(key, []), report]
        if len(together) > 1 and any(other.outcome for other in together):
            return True
        return arm_of(report, sent) in [arm_of(other, sent) for other in earlier]

    def _measure(self, given: Measurement) -> None:
        self._check_beam(given.beam)
        if given.station not in (None, self._station.id):
            fault = f"it measures a beam of {given.station!r}; a station reports only its own"
            self._findings.faults.setdefault("station", fault)
        elif given.cqi is not None and not cqi_levels_db(tuple(self._network.rates)):
            self._findings.faults.setdefault("cqi", NEEDS_NR_RATES)
        elif (
            self._knows(given.ue)
            and abs(level := given.snr_db or given.rsrp_dbm or 0) < MAX_LEVEL_DB
        ):
            self._measurements.append(given)
            if given.kind != "serving":
                self._levels.setdefault(given.ue, {})[given.beam] = level

    def _sample(self, report: Report, sent: Assignment) -> None:
        (beam, index), counts = arm_of(report, sent), counts_of(report)
        if index < len(rates := self._network.rates):
            levels = self._levels.get(report.ue, {})
            level_db = levels[beam] - max(levels.values()) if beam in levels else None
            self._samples.append(Sample(report.ue, rates[index], counts[0], sum(counts), level_db))

    def _take(self, slot: int, output: RadioOutput) -> None:
        for change in output.changes:
            self._follow(change)
        for measurement in output.measurements:
            self._measure(measurement)
        for report in output.reports:
            self._examine(slot, report)
        while self._fresh:
            key, reports = self._fresh.popitem()
            self._reports.setdefault(key, []).extend(reports)

    def _count_of_other_arms(self) -> int:
        return sum(
            sum(counts_of(report))
            for key, reports in self._reports.items()
            for report in reports
            if arm_of(report, sent := self._sent[key]) != (sent.beam, sent.rate_index)
        )

    def _judge_outcomes(self) -> None:
        faults, notes = self._findings.faults, self._findings.notes
        if not self._reports:
            no_ue = "no UE had traffic; list one in the scenario's ues, or let an active one join"
            no_result = "it gave no result that could be used"
            faults.setdefault("silent", no_result if self._sent else no_ue)
            return
        counts = Counter[str]()
        for report in chain.from_iterable(self._reports.values()):
            sent = dict(zip(("ack", "nack", "dtx"), counts_of(report), strict=True))
            counts += Counter(sent if any(sent.values()) else ["not_sent"])
        notes.append("results: " + ", ".join(f"{n} {name}" for name, n in counts.most_common()))
        if others := self._count_of_other_arms():
            notes.append(f"{others} of them went out on another beam or rate than assigned")
        notes.extend(plausibility.measurement_notes(self._measurements))
        if joined := [ue for ue in self._active if ue not in self._network.ues]:
            notes.append(f"joined: {listing(joined)}")
        if missing := len(self._sent) - len(self._reports):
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
        for kind, fault in chain(
            result_faults(self._samples), measurement_faults(self._measurements)
        ):
            faults.setdefault(kind, fault)

    def run(self, slots: int) -> Findings:
        durations_s, empty_slots = [], 0
        for slot in range(1, slots + _DRAIN_SLOTS + 1):
            if slot <= slots and not any(self._active.values()) and empty_slots < _MOST_EMPTY_SLOTS:
                empty_slots += 1
                time.sleep(_EMPTY_SLOT_S)
            rows = self._some_assignments() if slot <= slots else []
            self._sent |= {(slot, row.ue): row.model_copy() for row in rows}
            started = time.perf_counter()
            try:
                output = checked(answer_of(self._radio, slot, rows))
            except RadioError as error:
                when = "" if rows else " (the slot had no assignments, which is normal)"
                self._findings.faults["broken"] = f"{error}{when}"
                return self._findings
            durations_s.append(time.perf_counter() - started)
            self._take(slot, output)
        self._judge_outcomes()
        median_us, slowest_ms = 1e6 * statistics.median(durations_s), 1e3 * max(durations_s)
        self._findings.notes.append(f"transmit takes {median_us:,.0f} µs at the median")
        if slowest_ms > self._network.feedback_timeout_ms:
            self._findings.faults["slow"] = f"a slot took {slowest_ms:.0f} ms, past the time-out"
        return self._findings
