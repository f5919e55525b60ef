"""The ledger's whole state. It changes only through events, and never runs a policy."""

from collections.abc import Callable
from itertools import groupby, starmap
from operator import itemgetter
from typing import assert_never

from controller.ledger import events
from controller.ledger.events import Event, UeSetting
from controller.ledger.layout import Layout
from controller.ledger.slots.record import ResultRow, SlotRecord
from controller.ledger.stations.health import StationHealth
from controller.ledger.statistics.sums import NOTHING, Sums, add_up
from controller.ledger.statistics.tally import Tally
from controller.ledger.ues.masks import Masks
from controller.ledger.ues.reassociation import Reassociation
from controller.ledger.ues.roster import Roster
from controller.records import (
    REPORT,
    RESULT_ROW,
    Action,
    Context,
    Observation,
    Result,
    merged,
)
from controller.state_arrays import Totals
from shared.errors import listing
from shared.limits import FEEDBACK_WINDOW
from shared.network import Network
from shared.sparing_log import SparingLog, log

_SLOT_AND_STATION = itemgetter(0, 1)
# NumPy adds up many rows about as fast as a few, so observations are totalled in batches.
_TOTALLED_TOGETHER = 64


class ControllerState:
    def __init__(self) -> None:
        self.slot = 0
        self.reported_slot = 0  # the latest that has a result
        self.records: dict[int, SlotRecord] = {}
        self.waiting: dict[int, SlotRecord] = {}
        self.health: dict[str, StationHealth] = {}
        self.unsent: dict[str, Reassociation] = {}  # by UE
        self.roster = Roster()
        self.tally = Tally()
        self.log = SparingLog(most=5)
        # It is given whatever a policy should learn, with the present network's indices.
        self.on_observation: Callable[[Observation], None] = lambda observation: None
        self._untotalled: list[Observation] = []
        self.configured = False
        self.layout: Layout

    @property
    def any_up(self) -> bool:
        return any(health.up for health in self.health.values())

    def totals(self) -> Totals:
        for observation in merged(self._untotalled):
            self._totals.add_results(observation.results)
            if observation.packed_reports:
                self._totals.add_reports(observation.reports)
        self._untotalled = []
        return self._totals

    def context(self) -> Context:
        """Returns the next slot's."""
        return self._masks.context(self.slot + 1, self.unsent)

    def install(self, layout: Layout, totals: Totals) -> None:
        self.layout, self._totals, self._untotalled, self.configured = layout, totals, [], True
        self.health = {name: self.health.get(name, StationHealth()) for name in layout.stations}
        self.unsent = {ue: record for ue, record in self.unsent.items() if ue in layout.ue_index}
        self.roster.keep(layout.ue_index)
        self._renew_masks()

    def _renew_masks(self) -> None:
        self._masks = Masks(self.layout, self.roster, self.health)

    def apply(self, event: Event) -> None:
        match event:
            case Observation():
                self._on_observation(event)
            case Action():
                self._on_action(event)
            case events.UesChanged():
                self._on_ues(event.settings)
            case events.NetworkSet():
                self._on_network(event.network, event.reset)
            case events.SlotTimedOut():
                self._on_timeout(event.slot)
            case events.StationReturned():
                self._on_return(event.station)
            case events.TrialDue():
                self.health[event.station].offer_trial()
                self._renew_masks()
            case events.TrialFailed():
                self.health[event.station].fail_trial(self.slot)
            case _:
                assert_never(event)

    def _on_network(self, network: Network, reset: bool) -> None:
        old = self.layout if self.configured else None
        kept = old.kept_in(network) if old and not reset else None
        layout = Layout(network, old.epoch + (kept is None) if old else 0)
        totals = Totals(layout.problem)
        if kept:
            totals.inherit(self.totals(), kept)
        else:
            self.tally.observations = self.tally.measurements = 0
            self.tally.began_slot, self.unsent = self.slot, {}
        self.tally.changed_slot, self.tally.target_met_slot = self.slot, None
        self.install(layout, totals)
        for record in list(self.waiting.values()):
            self._stop_waiting(
                record, *(n for n in record.owed if not kept or n not in self.health)
            )
        shape = "{} UEs, {} beams, {} rates".format(*layout.problem.arms)
        aim = "no target" if network.target is None else f"target {network.target:g}"
        log.info("network: %s, %s, %s", shape, aim, network.policy)

    def _on_ues(self, settings: list[UeSetting]) -> None:
        old = self.layout
        if (network := old.network_with(setting.ue for setting in settings)) is not old.network:
            layout, totals = Layout(network, old.epoch), self.totals()
            if layout.problem.ue_rows > old.problem.ue_rows:
                (totals := Totals(layout.problem)).load(self.totals(), len(old.ues))
            self.install(layout, totals)
            self.roster.joined += (joined := layout.ues[len(old.ues) :])
            self.log.info("joined", f"joined at slot {self.slot + 1}: {listing(joined)}")
        for setting in settings:
            self.roster.take(setting)
            self.unsent.pop(setting.ue, None)  # What a station says beats a guess from not_sent.
        self._renew_masks()

    def _on_action(self, action: Action) -> None:
        self.slot = slot = action.slot
        record = self.records[slot] = SlotRecord(self.layout, action)
        unserved = len(record.unserved)
        if unsent := self.unsent:
            if any(its.try_due for its in unsent.values()):
                for ue in self._masks.steering(slot, unsent).tried:
                    unsent[ue].try_due = ue in record.unserved
            unserved -= sum(ue in unsent and unsent[ue].quiet for ue in record.unserved)
        if self._masks.on_trial:
            self._begin_trials(record)
        self.waiting[slot] = record
        self._stop_waiting(record)
        if (expired := self.records.pop(slot - FEEDBACK_WINDOW, None)) is not None:
            self.waiting.pop(expired.slot, None)
        in_flight = slot - 1 - self.reported_slot
        self.tally.open_slot(slot, action.phase, self.layout.target, unserved, in_flight)

    def _begin_trials(self, record: SlotRecord) -> None:
        """Nobody waits for a station on trial, unless there is nobody else."""
        for name in self._masks.on_trial:
            if name in record.owed:
                self.health[name].begin_trial(record.slot if self.any_up else None)
                if self.any_up:
                    del record.owed[name]
        self._renew_masks()

    def _on_observation(self, observation: Observation) -> None:
        packed, start, learned = observation.packed_results, 0, []
        for (slot, station), group in groupby(RESULT_ROW.iter_unpack(packed), _SLOT_AND_STATION):
            record, rows = self.records[slot], list(group)
            own = packed[start : (start := start + len(rows) * RESULT_ROW.size)]
            sent = self._on_results(record, record.layout.stations[station], rows, own)
            if record.layout is not self.layout:
                kept = self.layout.translate(record.layout, map(Result._make, rows))
                own, sent = b"".join(starmap(RESULT_ROW.pack, kept)), sum(row.sent for row in kept)
            learned.append(own)
            self.tally.observations += sent
        self.tally.measurements += len(observation.packed_reports) // REPORT.itemsize
        self._untotalled.append(
            present := Observation(b"".join(learned), observation.packed_reports)
        )
        self.on_observation(present)
        if len(self._untotalled) >= _TOTALLED_TOGETHER:
            self.totals()

    def _on_results(
        self, record: SlotRecord, station: str, rows: list[ResultRow], packed: bytes
    ) -> int:
        """Takes one station's rows of one slot. Returns how many transmissions they tell of."""
        slot, rates, before = record.slot, record.layout.rates, NOTHING
        if earlier := record.results.get(station, b""):
            before = add_up(known := list(RESULT_ROW.iter_unpack(earlier)), rates)
        after = add_up(known + rows if earlier else rows, rates)
        record.results[station], record.answered[station] = earlier + packed, len(after.sent_to)
        delivered = (after.throughput - before.throughput) * record.time_share(station)
        self.tally.add(slot, delivered, after.served - before.served)
        if slot > self.reported_slot:
            self.reported_slot = slot
        not_sent = 0
        if self.unsent or after.served < len(after.sent_to):
            not_sent = self._note_sending(record, station, rows, before, after)
        sent, acks, dtx = after.sent - before.sent, after.acks - before.acks, after.dtx - before.dtx
        if health := self.health.get(station):
            health.count(acks, sent - acks - dtx, dtx, not_sent)
            # More rows for UEs that had answered say nothing of the station's timing.
            if answered := len(after.sent_to) - len(before.sent_to):
                self._credit(record, station, health, answered)
        return sent

    def _note_sending(
        self, record: SlotRecord, station: str, rows: list[ResultRow], before: Sums, after: Sums
    ) -> int:
        """Returns how many UEs are newly not_sent."""
        not_sent = 0
        for index in sorted({row[2] for row in rows}):
            ue = record.layout.ues[index]
            if after.sent_to[index]:
                if ue in self.unsent and not self.unsent[ue].send(station, self.slot):
                    del self.unsent[ue]
            elif index not in before.sent_to:
                not_sent += 1
                if ue in self.layout.ue_index:
                    self.unsent.setdefault(ue, Reassociation()).refuse(station)
        return not_sent

    def _credit(self, record: SlotRecord, station: str, health: StationHealth, ues: int) -> None:
        owed = record.owed.get(station)
        if owed == record.rows[station] or health.trial_slot == record.slot:
            health.answer_in_time()
            if health.down_since is not None:
                self._on_return(station)
        elif owed is None and record.answered[station] == ues:
            health.answer_late()
        if owed == ues:
            self._stop_waiting(record, station)
        elif owed is not None:
            record.owed[station] -= ues

    def _on_timeout(self, slot: int) -> None:
        record = self.records[slot]
        silent = [name for name, owed in record.owed.items() if owed == record.rows[name]]
        self._stop_waiting(record, *record.owed)
        self.tally.timeouts += 1
        for name in silent:
            if (health := self.health[name]).miss(self.slot):
                why = f"is down: no feedback up to slot {slot}"
                if health.slow:
                    timeout = f"{self.layout.network.feedback_timeout_ms:g} ms"
                    why = f"is slow: it keeps missing the time-out of {timeout}, up to slot {slot}"
                self.log.warning(("down", name), f"station {name} {why}")
                for later in list(self.waiting.values()):
                    self._stop_waiting(later, name)
                self._renew_masks()

    def _on_return(self, station: str) -> None:
        self.health[station].come_back()
        self._renew_masks()
        self.log.info(("back", station), f"station {station} is back at slot {self.slot}")

    def _stop_waiting(self, record: SlotRecord, *stations: str) -> None:
        for name in stations:
            record.owed.pop(name, None)
        if not record.owed:
            self.waiting.pop(record.slot, None)
            record.close()
