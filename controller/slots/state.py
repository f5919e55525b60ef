"""The controller's whole state. It changes only through events, so a journal can rebuild it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import assert_never

import numpy as np

from controller.policies import build_policy
from controller.policies.interface import Learner
from controller.policies.problem import Choice
from controller.slots import events
from controller.slots.detours import Unsent
from controller.slots.events import Event
from controller.slots.health import TRIAL_DUE, StationHealth
from controller.slots.layout import Layout
from controller.slots.record import ACK, NOT_SENT, SlotRecord, unpack
from controller.slots.restrictions import plan
from controller.slots.tally import Tally
from controller.solver.jit import Array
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
        self.tally = Tally()
        self.news = SparingLog(most=5)
        # Wraps work that touches the policy alone, during which the rest may be read.
        self.policy_work: Callable[[], AbstractContextManager[None]] = nullcontext
        self.configured = False
        self.layout: Layout
        self._policy: Learner
        self._unlearned: list[int] = []
        self._usable: list[str] = []
        self._on_trial: list[str] = []
        self._tried: list[int] | None = None  # None unless the latest choice was restricted

    @property
    def policy(self) -> Learner:
        """Outcomes are handed over in one batch, only when the policy is needed."""
        if self._unlearned:
            self._policy.observe(np.array(self._unlearned, np.int64).reshape(-1, 4))
            self._unlearned = []
        return self._policy

    @property
    def counts_so_far(self) -> Array:
        """Safe to read during a decision; the latest outcomes may not be in them yet."""
        return self._policy.counts

    @property
    def any_up(self) -> bool:
        return any(health.up for health in self.health.values())

    def install(self, layout: Layout, policy: Learner) -> None:
        self.layout, self._policy, self._unlearned, self.configured = layout, policy, [], True
        self.health = {name: self.health.get(name, StationHealth()) for name in layout.stations}
        self.unsent = {ue: record for ue, record in self.unsent.items() if ue in layout.ue_index}
        self._tell_policy_who_is_up()

    def _tell_policy_who_is_up(self) -> None:
        health = self.health
        self._on_trial = [name for name in health if health[name].trial_slot == TRIAL_DUE]
        usable = [name for name in health if health[name].up or name in self._on_trial]
        # With every station down there is nowhere better to send the UEs.
        self._usable = usable or list(health)
        self._policy.set_stations_up([name in self._usable for name in health])

    def choose(self) -> Choice:
        with self.policy_work():
            if self.unsent or self._on_trial:
                barred, counted, self._tried = plan(
                    self.layout, self.slot + 1, self._usable, self._on_trial, self.unsent
                )
                self._policy.restrict(barred, counted)
            elif self._tried is not None:
                self._tried = None
                self._policy.restrict(barred=False, counted=True)
            return self.policy.select()

    def replay(self, event: Event) -> None:
        if isinstance(event, events.SlotDecided):
            self.choose()  # It moves the policy on; the answer that was given is in the event.
        self.apply(event)

    def apply(self, event: Event) -> None:
        match event:
            case events.ResultsTaken():
                self._on_results(event.slot, event.ues, event.codes)
            case events.SlotDecided():
                self._on_slot(event.phase, event.beam, event.rate)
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
            self.tally.observations, self.tally.began_slot, self.unsent = 0, self.slot, {}
        self.tally.changed_slot, self.tally.target_met_slot = self.slot, None
        self.install(layout, policy)
        for record in list(self.waiting.values()):
            self._stop_waiting(record, [n for n in record.owed if reset or n not in self.health])
        shape = "{} UEs, {} beams, {} rates".format(*layout.problem.arms)
        log.info("network: %s, target %g, %s", shape, network.target, network.policy)

    def _on_slot(self, phase: str, beam: list[int], rate: list[int]) -> None:
        self.slot += 1
        record = self.records[self.slot] = SlotRecord(self.slot, self.layout, phase, beam, rate)
        record.owed = record.rows.copy()
        if self._on_trial:
            self._begin_trials(record)
        for ue in self._tried or ():
            self.unsent[self.layout.ues[ue]].try_due = beam[ue] < 0
        if record.owed:
            self.waiting[self.slot] = record
        if (expired := self.records.pop(self.slot - FEEDBACK_WINDOW, None)) is not None:
            self.waiting.pop(expired.slot, None)
        unserved = beam.count(-1)
        if unserved and self.unsent:
            index = self.layout.ue_index
            unserved -= sum(r.quiet and beam[index[ue]] < 0 for ue, r in self.unsent.items())
        in_flight = self.slot - 1 - self.reported_slot
        self.tally.open_slot(self.slot, phase, self.layout.network.target, unserved, in_flight)

    def _begin_trials(self, record: SlotRecord) -> None:
        """Nobody waits for a station on trial, unless there is nobody else."""
        for name in self._on_trial:
            if name in record.owed:
                self.health[name].trial_slot = record.slot if self.any_up else None
                if self.any_up:
                    del record.owed[name]
        self._tell_policy_who_is_up()

    def _on_results(self, slot: int, ues: list[int], codes: list[int]) -> None:
        record = self.records[slot]
        layout, delivered, sent = record.layout, 0.0, 0
        by_station: dict[int, list[int]] = {}
        unlearned, current = self._unlearned, layout is self.layout
        pending, unsent = len(unlearned), self.unsent
        for ue, code in zip(ues, codes, strict=True):
            record.results[ue] = code
            beam, rate, outcome = unpack(code)
            by_station.setdefault(station := layout.station_of[beam], []).append(outcome)
            if unsent or outcome == NOT_SENT:
                self._note_sending(layout.ues[ue], layout.stations[station], outcome != NOT_SENT)
            if outcome == NOT_SENT:
                continue
            sent += 1
            if outcome == ACK:
                delivered += layout.rates[rate]
            if current:
                unlearned += ue, beam, rate, outcome == ACK
            elif arm := self.layout.translate(layout, ue, beam):
                unlearned += *arm, rate, outcome == ACK
        self.reported_slot = max(self.reported_slot, slot)
        self.tally.observations += (len(unlearned) - pending) // 4
        self.tally.recent.add(slot, delivered, sent)
        self.tally.whole.add(slot, delivered, sent)
        for station, outcomes in by_station.items():
            self._credit(record, layout.stations[station], outcomes)

    def _note_sending(self, ue: str, station: str, sent: bool) -> None:
        if sent:
            if ue in self.unsent and not self.unsent[ue].send(station, self.slot):
                del self.unsent[ue]
        elif ue in self.layout.ue_index:
            self.unsent.setdefault(ue, Unsent()).refuse(station)

    def _credit(self, record: SlotRecord, station: str, outcomes: list[int]) -> None:
        if (health := self.health.get(station)) is None:
            return
        for outcome in outcomes:
            health.outcomes[outcome] += 1
        owed = record.owed.get(station)
        if owed == record.rows[station] or health.trial_slot == record.slot:
            health.answer_in_time()
            if not health.up:
                self._on_return(station)
        elif owed is None and record.results_from(station) == len(outcomes):
            health.answer_late()
        if owed is not None:
            record.owed[station] -= len(outcomes)
            if not record.owed[station]:
                self._stop_waiting(record, [station])

    def _on_timeout(self, slot: int) -> None:
        record = self.records[slot]
        silent = [name for name, owed in record.owed.items() if owed == record.rows[name]]
        self._stop_waiting(record, list(record.owed))
        self.tally.timeouts += 1
        for name in silent:
            if (health := self.health[name]).miss(self.slot):
                why = f"is down: no feedback up to slot {slot}"
                if health.slow:
                    timeout = f"{self.layout.network.feedback_timeout_ms:g} ms"
                    why = f"is slow: it keeps missing the time-out of {timeout}, up to slot {slot}"
                self.news.warning(("down", name), f"station {name} {why}")
                for later in list(self.waiting.values()):
                    self._stop_waiting(later, [name])
                self._tell_policy_who_is_up()

    def _on_return(self, station: str) -> None:
        self.health[station].down_since = self.health[station].trial_slot = None
        self._tell_policy_who_is_up()
        self.news.info(("back", station), f"station {station} is back at slot {self.slot}")

    def _on_trial_due(self, station: str) -> None:
        self.health[station].trial_slot = TRIAL_DUE
        self._tell_policy_who_is_up()

    def _on_trial_failed(self, station: str) -> None:
        health = self.health[station]
        health.miss(self.slot)
        health.trial_slot, health.slow = None, True

    def _stop_waiting(self, record: SlotRecord, stations: list[str]) -> None:
        for name in stations:
            record.owed.pop(name, None)
        if not record.owed:
            self.waiting.pop(record.slot, None)
