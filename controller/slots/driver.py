"""Drives one layout's policy: hands it what has come in, and tells it where UEs may go."""

from collections.abc import Sequence

import numpy as np

from controller.policies.interface import MEASURED, Learner
from controller.slots.detours import Unsent
from controller.slots.events import INACTIVE, Reading, SlotDecided
from controller.slots.health import TRIAL_DUE, StationHealth
from controller.slots.layout import Layout
from controller.slots.restrictions import Planner
from controller.slots.roster import Roster
from controller.solver.jit import Array
from controller.solver.outcomes import COLUMNS


class Driver:
    def __init__(self, layout: Layout, policy: Learner, roster: Roster) -> None:
        self._layout, self._policy, self._roster = layout, policy, roster
        self._unlearned = bytearray()
        self._usable: list[str] = []
        self._planner: Planner | None = None
        self._is_standing = False  # The restrictions in force are the roster's alone.
        self.on_trial: list[str] = []
        self.tried: Sequence[int] = ()  # the UEs that the latest choice was to try elsewhere
        # Safe to read during a decision; the latest outcomes may not be in the counts yet.
        self.counts: Array = policy.counts
        self.measured: Array = policy.measured

    @property
    def policy(self) -> Learner:
        """Outcomes are handed over in one batch, only when the policy is needed."""
        if self._unlearned:
            rows, self._unlearned = np.frombuffer(self._unlearned, np.int64), bytearray()
            self._policy.observe(rows.reshape(-1, COLUMNS))
        return self._policy

    def follow_health(self, health: dict[str, StationHealth]) -> None:
        self.on_trial = [name for name in health if health[name].trial_slot == TRIAL_DUE]
        usable = [name for name in health if health[name].up or name in self.on_trial]
        # With every station down there is nowhere better to send the UEs.
        self._usable = usable or list(health)
        self._policy.set_stations_up([name in self._usable for name in health])

    def follow_roster(self) -> None:
        self._planner, self._is_standing = None, False

    def take_results(self, outcomes: bytes | bytearray) -> None:
        """As in `Totals`."""
        self._unlearned += outcomes

    def take_readings(self, slot: int, readings: Sequence[Reading]) -> None:
        ues, beams = np.array([(reading.ue, reading.beam) for reading in readings]).T
        levels = np.array([(slot, r.level_db, r.kind) for r in readings], MEASURED)
        self.policy.measure(ues, beams, levels)

    def _restrict(self, slot: int, unsent: dict[str, Unsent]) -> None:
        self._planner = self._planner or Planner(self._layout, self._roster)
        plan = self._planner.plan(slot, self._usable, self.on_trial, unsent)
        self._policy.restrict(plan.barred, plan.counted)
        self._is_standing, self.tried = plan is self._planner.standing, plan.tried

    def choose(self, slot: int, unsent: dict[str, Unsent]) -> SlotDecided:
        policy = self.policy
        if unsent or self.on_trial or not self._is_standing:
            self._restrict(slot, unsent)
        choice = policy.select()
        beam = choice.beam.tolist()
        for ue in self._roster.inactive:
            beam[self._layout.ue_index[ue]] = INACTIVE
        return SlotDecided(choice.phase, tuple(beam), tuple(choice.rate_index.tolist()))
