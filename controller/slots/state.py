"""The controller's whole state. It changes only through events, so a journal can rebuild it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import assert_never

from controller.policies import build_policy
from controller.policies.interface import Learner
from controller.slots import events
from controller.slots.decision import parts_of
from controller.slots.detours import Unsent
from controller.slots.driver import Driver
from controller.slots.events import UNSERVED, Event, ResultRow, Row, UeSetting
from controller.slots.health import TRIAL_DUE, StationHealth
from controller.slots.layout import Layout
from controller.slots.record import SlotRecord
from controller.slots.roster import Roster
from controller.slots.tally import Tally
from controller.slots.totals import PACKED_ROW, Totals, members, totals_of
from shared.errors import listing
from shared.limits import FEEDBACK_WINDOW
from shared.network import Network
from shared.sparing_log import SparingLog, log


class ControllerState:
    def __init__(self) -> None:
        self.slot = 0
        self.reported_slot = 0  # the latest that has a result
        self.records: dict[int, SlotRecord] = {}
        self.waiting: dict[int, SlotRecord] = {}
        self.health: dict[str, StationHealth] = {}
        self.unsent: dict[str, Unsent] = {}  # by UE
        self.roster = Roster()
        self.tally = Tally()
        self.news = SparingLog(most=5)
        # Wraps work that touches the policy alone, during which the rest may be read.
        self.policy_work: Callable[[], AbstractContextManager[None]] = nullcontext
        self.configured = False
        self.layout: Layout
        self.driver: Driver

    @property
    def policy(self) -> Learner:
        return self.driver.policy

    @property
    def any_up(self) -> bool:
        return any(health.up for health in self.health.values())

    def install(self, layout: Layout, policy: Learner) -> None:
        self.layout, self.configured = layout, True
        self.driver = Driver(layout, policy, self.roster)
        self.health = {name: self.health.get(name, StationHealth()) for name in layout.stations}
        self.unsent = {ue: record for ue, record in self.unsent.items() if ue in layout.ue_index}
        self.roster.keep(layout.ue_index)
        self.driver.follow_health(self.health)

    def choose(self) -> events.SlotDecided:
        if self.policy_work is nullcontext:  # Even entering that takes time.
            return self.driver.choose(self.slot + 1, self.unsent)
        with self.policy_work():
            return self.driver.choose(self.slot + 1, self.unsent)

    def replay(self, event: Event) -> None:
        if isinstance(event, events.SlotDecided):
            self.choose()  # It moves the policy on; the answer that was given is in the event.
        self.apply(event)

    def apply(self, event: Event) -> None:
        match event:
            case events.SlotDecided():
                self._on_slot(event.phase, event.beam, event.rate)
            case events.BitsTaken():
                self._on_bits(event.station, event.slot, event.ack_bits)
            case events.ResultsTaken():
                self._on_results(event.slot, event.rows)
            case events.BeamsMeasured():
                self.driver.take_readings(event.slot, event.readings)
                self.tally.measurements += len(event.readings)
            case events.UesChanged():
                self._on_ues(event.settings)
            case events.NetworkSet():
                self._on_network(event.network, event.reset)
            case events.SlotTimedOut():
                self._on_timeout(event.slot)
            case events.StationReturned():
                self._on_return(event.station)
            case events.TrialDue():
                self._on_trial_due(event.station)
            case events.TrialFailed():
                self._on_trial_failed(event.station)
            case _:
                assert_never(event)

    def _on_network(self, network: Network, reset: bool) -> None:
        old = self.layout if self.configured else None
        other_rates, other_codebooks = old.voided_by(network) if old else (True, set())
        reset = reset or other_rates
        layout = Layout(network, old.epoch + reset if old else 0)
        with self.policy_work():
            policy = build_policy(network.policy, layout.problem)
            if old and not reset:
                policy.inherit(self.policy, layout.kept_from(old, other_codebooks))
        if reset:
            self.tally.observations = self.tally.measurements = 0
            self.tally.began_slot, self.unsent = self.slot, {}
        self.tally.changed_slot, self.tally.target_met_slot = self.slot, None
        self.install(layout, policy)
        for record in list(self.waiting.values()):
            self._stop_waiting(record, *(n for n in record.owed if reset or n not in self.health))
        shape = "{} UEs, {} beams, {} rates".format(*layout.problem.arms)
        aim = "no target" if network.target is None else f"target {network.target:g}"
        log.info("network: %s, %s, %s", shape, aim, network.policy)

    def _on_ues(self, settings: list[UeSetting]) -> None:
        old = self.layout
        if (network := old.network_with(setting.ue for setting in settings)) is not old.network:
            layout = Layout(network, old.epoch)
            with self.policy_work():
                policy = build_policy(network.policy, layout.problem)
                policy.carry_on(self.policy)
            self.install(layout, policy)
            self.roster.joined += (joined := layout.ues[len(old.ues) :])
            self.news.info("joined", f"joined at slot {self.slot + 1}: {listing(joined)}")
        for setting in settings:
            self.roster.take(setting)
            self.unsent.pop(setting.ue, None)  # The station's word beats a guess from not_sent.
        self.driver.follow_roster()

    def _on_slot(self, phase: str, beam: tuple[int, ...], rate: tuple[int, ...]) -> None:
        self.slot += 1
        decision = (parts := parts_of(self.layout, beam, rate)).decision
        record = self.records[self.slot] = SlotRecord(self.slot, phase, decision)
        if self.driver.on_trial:
            self._begin_trials(record)
        for ue in self.driver.tried:
            self.unsent[self.layout.ues[ue]].try_due = beam[ue] < 0
        if record.owed:
            self.waiting[self.slot], record.parts = record, parts
        if (expired := self.records.pop(self.slot - FEEDBACK_WINDOW, None)) is not None:
            self.waiting.pop(expired.slot, None)
        unserved = len(decision.unserved)
        if unserved and self.unsent:
            index = self.layout.ue_index
            unserved -= sum(
                r.quiet and beam[index[ue]] == UNSERVED for ue, r in self.unsent.items()
            )
        in_flight = self.slot - 1 - self.reported_slot
        self.tally.open_slot(self.slot, phase, self.layout.target, unserved, in_flight)

    def _begin_trials(self, record: SlotRecord) -> None:
        """Nobody waits for a station on trial, unless there is nobody else."""
        for name in self.driver.on_trial:
            if name in record.owed:
                self.health[name].trial_slot = record.slot if self.any_up else None
                if self.any_up:
                    del record.owed[name]
        self.driver.follow_health(self.health)

    def _on_bits(self, station: str, first_slot: int, ack_bits: list[str]) -> None:
        """What `_on_results` would do for each slot, with the station's own counts moved once."""
        waiting, tally, outcomes = self.waiting, self.tally, bytearray()
        shares_time = self.layout.shares_time
        for slot, bits in enumerate(ack_bits, first_slot):
            totals = (record := waiting[slot]).add_bits(station, bits)
            share = record.time_share(station) if shares_time else 1
            tally.add(slot, totals.throughput * share, record.owed.pop(station))
            outcomes += totals.outcomes
            if not record.owed:
                self._stop_waiting(record)
        self.driver.take_results(outcomes)
        sent, acks = len(every_bit := "".join(ack_bits)), every_bit.count("1")
        self.tally.observations += sent
        self.health[station].count(acks, sent - acks, 0, 0)
        self.health[station].answer_in_time(len(ack_bits))
        if slot > self.reported_slot:
            self.reported_slot = slot

    def _on_results(self, slot: int, rows: tuple[Row, ...]) -> None:
        record = self.records[slot]
        for totals in totals_of(record.layout, rows):
            self._on_results_of(record, totals)
        if slot > self.reported_slot:
            self.reported_slot = slot

    def _on_results_of(self, record: SlotRecord, totals: Totals) -> None:
        station, news = totals.station, record.add(totals)
        delivered = news.throughput * record.time_share(station)
        self.tally.add(record.slot, delivered, news.sent.bit_count())
        if record.layout is self.layout:
            self._teach(totals)
        else:
            self._take_older_results(record.layout, totals.packed)
        not_sent = news.heard & ~record.sent
        if not_sent or self.unsent:
            self._note_sending(record, station, totals.heard & record.sent, not_sent)
        if health := self.health.get(station):
            health.count(totals.acks, totals.nacks, totals.dtx, not_sent.bit_count())
            if news.heard:  # More rows for UEs that had answered say nothing of its timing.
                self._credit(record, station, health, news.heard.bit_count())

    def _teach(self, totals: Totals) -> None:
        self.driver.take_results(totals.outcomes)
        self.tally.observations += totals.acks + totals.nacks + totals.dtx

    def _take_older_results(self, layout: Layout, packed: bytes) -> None:
        rows = tuple(
            row._replace(ue=link[0], beam=link[1])
            for row in map(ResultRow._make, PACKED_ROW.iter_unpack(packed))
            if (link := self.layout.translate(layout, row.ue, row.beam))
        )
        for totals in totals_of(self.layout, rows):
            self._teach(totals)

    def _note_sending(self, record: SlotRecord, station: str, sent: int, not_sent: int) -> None:
        ids = record.layout.ues
        for ue in (ids[index] for index in members(sent)):
            if ue in self.unsent and not self.unsent[ue].send(station, self.slot):
                del self.unsent[ue]
        for ue in (ids[index] for index in members(not_sent)):
            if ue in self.layout.ue_index:
                self.unsent.setdefault(ue, Unsent()).refuse(station)

    def _credit(self, record: SlotRecord, station: str, health: StationHealth, ues: int) -> None:
        owed = record.owed.get(station)
        if owed == record.rows[station] or health.trial_slot == record.slot:
            health.answer_in_time()
            if health.down_since is not None:
                self._on_return(station)
        elif owed is None and record.results_from(station) == ues:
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
                self.news.warning(("down", name), f"station {name} {why}")
                for later in list(self.waiting.values()):
                    self._stop_waiting(later, name)
                self.driver.follow_health(self.health)

    def _on_return(self, station: str) -> None:
        self.health[station].down_since = self.health[station].trial_slot = None
        self.driver.follow_health(self.health)
        self.news.info(("back", station), f"station {station} is back at slot {self.slot}")

    def _on_trial_due(self, station: str) -> None:
        self.health[station].trial_slot = TRIAL_DUE
        self.driver.follow_health(self.health)

    def _on_trial_failed(self, station: str) -> None:
        health = self.health[station]
        health.miss(self.slot)
        health.trial_slot, health.slow = None, True

    def _stop_waiting(self, record: SlotRecord, *stations: str) -> None:
        for name in stations:
            record.owed.pop(name, None)
        if not record.owed:
            self.waiting.pop(record.slot, None)
            record.parts = None
