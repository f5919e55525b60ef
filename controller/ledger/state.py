"""The ledger's whole state. It changes only through events, and never runs a policy."""

from collections.abc import Callable
from typing import assert_never

from controller.ledger import events
from controller.ledger.events import Event, UeSetting
from controller.ledger.layout import Layout
from controller.ledger.slots.parts import split
from controller.ledger.slots.record import SlotRecord
from controller.ledger.stations.health import StationHealth
from controller.ledger.statistics.accounts import Accounts
from controller.ledger.statistics.history import History
from controller.ledger.statistics.tally import Tally
from controller.ledger.ues.handovers import HandoverLog
from controller.ledger.ues.masks import Masks
from controller.ledger.ues.reassociation import Reassociation
from controller.ledger.ues.roster import Roster
from controller.records import Action, Context, Observation, reader_of
from controller.state_arrays import Totals
from shared.errors import listing
from shared.limits import FEEDBACK_WINDOW
from shared.messages import OUTCOMES
from shared.network import Network
from shared.runs import RunInfo
from shared.sparing_log import SparingLog, log

_SLOT_AND_STATION, _UE_AND_SENT = reader_of("slot", "station"), reader_of("ue", "sent")
_SETTLE_EVERY_SLOTS = 128
_NOT_SENT = OUTCOMES.index("not_sent")


class ControllerState:
    def __init__(self, tally: Tally | None = None, history: History | None = None) -> None:
        self.slot = 0
        self.reported_slot = 0  # the latest that has a result
        self.records: dict[int, SlotRecord] = {}
        self.waiting: dict[int, SlotRecord] = {}
        self.health: dict[str, StationHealth] = {}
        self.unsent: dict[str, Reassociation] = {}  # by UE
        self.roster, self.handovers = Roster(), HandoverLog()
        self._tally, self._accounts = tally or Tally(), Accounts()
        self._history = history or History(1, 0)
        # It is called while the state is still that of the run, if the run had any slot.
        self.on_run_end: Callable[[], None] = lambda: None
        self.log = SparingLog(most=5)
        # It is given whatever a policy should learn, with the present network's indices.
        self.on_observation: Callable[[Observation], None] = lambda observation: None
        self.configured, self.run = False, RunInfo()
        self.layout: Layout

    @property
    def any_up(self) -> bool:
        return any(health.up for health in self.health.values())

    def settle_accounts(self) -> None:
        """Brings the tally, the totals, the history and the stations' outcomes up to date."""
        if self.configured:
            self._history.reach(self.slot)
            self._accounts.settle(
                self.layout, self._tally, self._totals, self._history, self.health
            )
            self._tally.watch_target(
                self.layout.target, next(iter(self.waiting), self.slot + 1) - 1
            )

    @property
    def tally(self) -> Tally:
        self.settle_accounts()
        return self._tally

    @property
    def history(self) -> History:
        self.settle_accounts()
        return self._history

    def totals(self) -> Totals:
        self.settle_accounts()
        return self._totals

    @property
    def reported(self) -> Totals:
        """Returns the totals for their reports, which unlike their counts are always up to date."""
        return self._totals

    def context(self) -> Context:
        """Returns the next slot's."""
        return self._masks.context(self.slot + 1, self.unsent)

    def install(self, layout: Layout, totals: Totals) -> None:
        self.layout, self._totals, self.configured = layout, totals, True
        self.health = {name: self.health.get(name, StationHealth()) for name in layout.stations}
        self.unsent = {ue: record for ue, record in self.unsent.items() if ue in layout.ue_index}
        self.roster.keep(layout.ue_index)
        self.handovers.keep(layout.ue_index)
        self._history.make_room(layout.problem.ue_rows)
        self._renew_masks()

    def _renew_masks(self) -> None:
        self._masks = Masks(self.layout, self.roster, self.health)

    def apply(self, event: Event) -> None:
        match event:
            case Action():
                self._on_action(event)
            case Observation():
                self._on_observation(event)
            case events.UesChanged():
                self._on_ues(event.settings)
            case events.NetworkSet():
                self._on_network(event.network, event.reset)
            case events.RunBegan():
                self._end_run()
                self.run = event.info
            case events.Timestamp():
                pass
            case events.SlotWatched():
                self._on_watched(self.records[event.slot], event.stations)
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

    def _end_run(self) -> None:
        self.settle_accounts()
        if self.slot >= self._history.first_slot:
            self.on_run_end()
        self._history = History(
            self.slot + 1, self.layout.problem.ue_rows if self.configured else 0
        )

    def _on_network(self, network: Network, reset: bool) -> None:
        self._end_run()
        old = self.layout if self.configured else None
        kept = old.kept_in(network) if old and not reset else None
        layout = Layout(network, old.epoch + (kept is None) if old else 0)
        totals = Totals(layout.problem)
        if kept:
            totals.inherit(self.totals(), kept)
        else:
            self._tally.observations = self._tally.measurements = 0
            self._tally.began_slot, self.unsent = self.slot, {}
        self._tally.changed_slot, self._tally.target_met_slot = self.slot, None
        if layout.is_shadow:
            self.unsent = {}
        self.roster.follow(network.needs, old.network.needs if old else {})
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
            earlier = self.roster.setting_of(setting.ue)
            self.roster.take(setting)
            if earlier._replace(context=setting.context) != setting:
                # What a station says beats a guess from not_sent.
                self.unsent.pop(setting.ue, None)
                self._renew_masks()

    def _on_action(self, action: Action) -> None:
        self.slot = slot = action.slot
        record = self.records[slot] = SlotRecord(self.layout, action)
        serving, unserved = split(self.layout, action.packed_rows).serving, record.unserved
        if self.layout.is_shadow:  # Any station may have results, and only they say who was served.
            record.owed, unserved = dict.fromkeys(self._masks.usable if serving else (), 1), []
        else:
            gap_slots, moves = self.layout.handover_slots, self._accounts.handovers
            record.gaps = self.handovers.note(slot, serving, gap_slots, moves)
        if unsent := self.unsent:
            if any(its.try_due for its in unsent.values()):
                for ue in self._masks.steering(slot, unsent).tried:
                    unsent[ue].try_due = ue in record.unserved
            unserved = [ue for ue in unserved if not (ue in unsent and unsent[ue].quiet)]
        if unserved:
            self._accounts.unserved.append((slot, unserved))
        if self._masks.on_trial:
            self._begin_trials(record)
        if record.owed:
            self.waiting[slot] = record
        else:
            record.parts = None
        if (expired := self.records.pop(slot - FEEDBACK_WINDOW, None)) is not None:
            self.waiting.pop(expired.slot, None)
        self._tally.open_slot(slot, action.phase, self.layout.target, len(unserved))
        if slot % _SETTLE_EVERY_SLOTS == 0:
            self.settle_accounts()

    def _begin_trials(self, record: SlotRecord) -> None:
        """Nobody waits for a station on trial, unless there is nobody else."""
        for name in self._masks.on_trial:
            if name in record.owed:
                self.health[name].begin_trial(record.slot if self.any_up else None)
                if self.any_up:
                    del record.owed[name]
        self._renew_masks()

    def _on_observation(self, observation: Observation) -> None:
        blocks = []
        for block in observation.blocks:
            slot, station = _SLOT_AND_STATION.unpack_from(block)
            layout = (record := self.records[slot]).layout
            self._on_results(record, layout.stations[station], block)
            blocks.append(block if layout is self.layout else self.layout.translate(layout, block))
            if slot > self.reported_slot:
                self.reported_slot = slot
        self._accounts.blocks += blocks
        if observation.packed_reports:
            self._totals.add_reports(reports := observation.reports)
            self._tally.measurements += len(reports)
            self._accounts.reports.append(observation.packed_reports)
        self.on_observation(Observation(blocks, observation.packed_reports))

    def _on_results(self, record: SlotRecord, station: str, block: bytes) -> None:
        entries = self._accounts.entries[record.layout]
        owed = record.owed
        new_ues = len(sent_to := dict(_UE_AND_SENT.iter_unpack(block)))
        if earlier := record.results.get(station, b""):
            entries.append((earlier, -1, record))
            new_ues -= len(sent_to.keys() & dict(_UE_AND_SENT.iter_unpack(earlier)))
        record.results[station] = every_row = earlier + block
        entries.append((every_row, 1, record))
        if record.layout.is_shadow:
            served = (record.layout.ues[ue] for ue, sent in sent_to.items() if sent)
            if record.layout is self.layout:
                serving = dict.fromkeys(served, station)
                self.handovers.note(record.slot, serving, 0, self._accounts.handovers)
            return
        if self.unsent or 0 in sent_to.values():
            self._note_sending(record, station, earlier, block)
        # More rows for UEs that had answered say nothing of the station's timing.
        if not (new_ues and (health := self.health.get(station))):
            return
        if (left := owed.get(station)) == record.rows[station] or health.trial_slot == record.slot:
            self._on_timely(station)
        elif left is None and not earlier:
            health.answer_late()
        if left == new_ues:
            del owed[station]
            if not owed:
                self._stop_waiting(record)
        elif left:
            owed[station] -= new_ues

    def _on_timely(self, station: str) -> None:
        self.health[station].answer_in_time()
        if not self.health[station].up:
            self._on_return(station)

    def _on_watched(self, record: SlotRecord, stations: list[str]) -> None:
        for name in stations:
            self._on_timely(name)
        answered = {row.ue for row in record.result_rows() if row.sent}
        is_whole = answered.issuperset(record.action.rows["ue"].tolist())
        self._stop_waiting(record, *(record.owed if is_whole else stations))

    def _note_sending(self, record: SlotRecord, station: str, earlier: bytes, block: bytes) -> None:
        known = dict(_UE_AND_SENT.iter_unpack(earlier))
        sent_to = {ue for ue, sent in _UE_AND_SENT.iter_unpack(earlier + block) if sent}
        for index in sorted(dict(_UE_AND_SENT.iter_unpack(block))):
            ue = record.layout.ues[index]
            if index in sent_to:
                if ue in self.unsent and not self.unsent[ue].send(station, self.slot):
                    del self.unsent[ue]
            elif index not in known:
                if station in self.health:
                    self.health[station].outcomes[_NOT_SENT] += 1
                if ue in self.layout.ue_index and ue not in record.gaps:
                    self.unsent.setdefault(ue, Reassociation()).refuse(station)

    def _on_timeout(self, slot: int) -> None:
        record = self.records[slot]
        silent = [name for name in record.owed if name not in record.results]
        self._stop_waiting(record, *record.owed)
        self._tally.timeouts += 1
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
        if not record.owed and record.slot in self.waiting:
            del self.waiting[record.slot]
            record.parts = None
            if record.layout.is_shadow:  # Only now is it known who was unserved.
                rows = record.on_air().rows
                unserved = [record.layout.ues[ue] for ue in rows["ue"][rows["beam"] < 0]]
                self._tally.add(record.slot, 0, len(unserved))
                self._accounts.unserved.append((record.slot, unserved))
