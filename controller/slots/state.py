"""The controller's whole state. It changes only through events, so a journal can rebuild it."""

from typing import Any

import numpy as np

from controller.policies import build_policy
from controller.policies.base import Policy
from controller.policies.problem import Choice
from controller.slots.health import StationHealth
from controller.slots.layout import Layout
from controller.slots.record import ACK, NOT_SENT, SlotRecord, unpack
from controller.slots.tally import Tally, log
from shared.limits import FEEDBACK_WINDOW
from shared.network import Network

# [kind, *arguments], all JSON. docs/operating.md lists them as part of the stored format.
Event = list[Any]


class ControllerState:
    def __init__(self) -> None:
        self.slot = 0
        self.records: dict[int, SlotRecord] = {}
        self.waiting: dict[int, SlotRecord] = {}
        self.health: dict[str, StationHealth] = {}
        self.tally = Tally()
        self.configured = False
        self.layout: Layout
        self._policy: Policy
        self._unlearned: list[int] = []

    @property
    def policy(self) -> Policy:
        """Outcomes are handed over in one batch, only when the policy is needed."""
        if self._unlearned:
            self._policy._observe(np.array(self._unlearned, np.int64).reshape(-1, 4))
            self._unlearned = []
        return self._policy

    def install(self, layout: Layout, policy: Policy) -> None:
        self.layout, self._policy, self._unlearned, self.configured = layout, policy, [], True
        self.health = {name: self.health.get(name, StationHealth()) for name in layout.stations}
        self._tell_policy_who_is_up()

    def _tell_policy_who_is_up(self) -> None:
        up = [health.up for health in self.health.values()]
        # With every station down there is nowhere better to send the UEs.
        self._policy._set_stations_up(up if any(up) else [True] * len(up))

    def choose(self) -> Choice:
        return self.policy.select()

    def replay(self, event: Event) -> None:
        if event[0] == "slot":
            self.choose()  # It moves the policy on; the answer that was given is in the event.
        self.apply(event)

    def apply(self, event: Event) -> None:
        _HANDLERS[event[0]](self, *event[1:])

    def _on_network(self, description: dict[str, Any], reset: bool) -> None:
        network = Network.model_validate(description)
        old = self.layout if self.configured else None
        other_rates, other_codebooks = old.voided_by(network) if old else (True, set())
        reset = reset or other_rates
        layout = Layout(network, old.epoch + reset if old else 0)
        policy = build_policy(network.policy, layout.problem)
        if old and not reset:
            ues = {n: old.ue_index[ue] for ue, n in layout.ue_index.items() if ue in old.ue_index}
            stations = {
                index: old.station_index[name]
                for name, index in layout.station_index.items()
                if name in old.station_index and name not in other_codebooks
            }
            policy._inherit(self.policy, ues, stations)
        else:
            self.tally.observations, self.tally.began_slot = 0, self.slot
        self.tally.changed_slot, self.tally.target_met_slot = self.slot, None
        self.install(layout, policy)
        for record in list(self.waiting.values()):
            self._stop_waiting(record, [n for n in record.owed if reset or n not in self.health])
        shape = "{} UEs, {} beams, {} rates".format(*layout.problem.arms)
        log.info("network: %s, target %g, %s", shape, network.target, network.policy)

    def _on_slot(self, phase: str, beam: list[int], rate: list[int]) -> None:
        self.slot += 1
        record = self.records[self.slot] = SlotRecord(self.slot, self.layout, phase, beam, rate)
        record.owed = record.rows_by_station()
        if record.owed:
            self.waiting[self.slot] = record
        if (expired := self.records.pop(self.slot - FEEDBACK_WINDOW, None)) is not None:
            self.waiting.pop(expired.slot, None)
        self.tally.open_slot(self.slot, phase, self.layout.network.target, beam.count(-1))

    def _on_results(self, slot: int, ues: list[int], codes: list[int]) -> None:
        record = self.records[slot]
        layout, delivered = record.layout, 0.0
        by_station: dict[int, list[int]] = {}
        unlearned, current = self._unlearned, layout is self.layout
        pending = len(unlearned)
        earlier = record.reporters() if slot not in self.waiting else None
        for ue, code in zip(ues, codes, strict=True):
            record.results[ue] = code
            beam, rate, outcome = unpack(code)
            by_station.setdefault(layout.station_of[beam], []).append(outcome)
            if outcome == ACK:
                delivered += layout.rates[rate]
            if outcome == NOT_SENT:
                continue
            if current:
                unlearned += ue, beam, rate, outcome == ACK
            elif arm := self.layout.translate(layout, ue, beam):
                unlearned += *arm, rate, outcome == ACK
        self.tally.observations += (len(unlearned) - pending) // 4
        self.tally.recent.add(slot, delivered, len(ues))
        self.tally.whole.add(slot, delivered, len(ues))
        for station, outcomes in by_station.items():
            name = layout.stations[station]
            if name in record.owed:
                record.owed[name] -= len(outcomes)
                if not record.owed[name]:
                    self._stop_waiting(record, [name])
            if health := self.health.get(name):
                health.streak = health.outages = 0
                health.late += earlier is not None and name not in earlier
                for outcome in outcomes:
                    health.outcomes[outcome] += 1
                if health.down_since is not None:
                    self._on_return(name)

    def _on_timeout(self, slot: int) -> None:
        record = self.records[slot]
        silent = [name for name in record.owed if name not in record.reporters()]
        self._stop_waiting(record, list(record.owed))
        self.tally.timeouts += 1
        for name in silent:
            if self.health[name].miss(self.slot):
                log.warning("station %s is down: no feedback up to slot %d", name, slot)
                for later in list(self.waiting.values()):
                    self._stop_waiting(later, [name])
                self._tell_policy_who_is_up()

    def _on_return(self, station: str) -> None:
        self.health[station].down_since = None
        self._tell_policy_who_is_up()
        log.info("station %s is back at slot %d", station, self.slot)

    def _stop_waiting(self, record: SlotRecord, stations: list[str]) -> None:
        for name in stations:
            record.owed.pop(name, None)
        if not record.owed:
            self.waiting.pop(record.slot, None)


_HANDLERS: dict[str, Any] = {
    "network": ControllerState._on_network,
    "slot": ControllerState._on_slot,
    "results": ControllerState._on_results,
    "timeout": ControllerState._on_timeout,
    "return": ControllerState._on_return,
}
