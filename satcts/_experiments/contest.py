"""Policies against standard practice, as shares of an oracle's throughput."""

import json
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.settings import BeamSweeps
from controller.policies import build_policy
from controller.problem import Problem
from satcts._experiments.comparison import Comparison
from satcts._experiments.run import RunResult
from satcts._experiments.tables import Row, as_json, half_width
from satcts._scenario import Setup

STANDARD, AT_ITS_BEST = "sweep-olla", "standard practice"
# NR's longer SSB periods, and two beyond them that suit UEs which hardly move.
PERIODS_MS = (20, 40, 80, 160, 320, 640)
_USUAL_PERIOD_MS = 160
# What is tried beside sweep-olla's defaults.
_SETTINGS: dict[str, Sequence[float]] = {
    "filter_weight": (0.3, 1.0),
    "margin_db": (0.5, 4.0),
    "trigger_reports": (1,),
    "nack_step_db": (0.05, 0.15),
    "bler_target": (0.05,),
}
_TRACKED_SLOTS = 500
# A UE to which the oracle gives less than this share of the mean cannot be judged against it.
_SERVED = 0.01


@dataclass
class Entry:
    """It is one policy under one kind of sweep, or none."""

    comparison: Comparison
    is_standard: bool = False

    @property
    def policy(self) -> str:
        return self.comparison.policies[0]

    @property
    def name(self) -> str:
        return " + ".join(filter(None, [self.policy, self.comparison.rate_control]))

    @property
    def runs(self) -> list[RunResult]:
        return self.comparison.results[self.policy]

    @property
    def input(self) -> str:
        world = self.comparison.world
        if (sweeps := world.air.sweeps) is None:
            return "ACKs and CQI" if world.air.serving_reports else "ACKs alone"
        beams = "all" if sweeps.strongest >= max(world.beams) else sweeps.strongest
        return f"{beams} beam{'s' * (beams != 1)} every {sweeps.every_slots} slots"

    @property
    def label(self) -> str:
        """It is the same at every point of a sweep."""
        has_sweeps = self.comparison.world.air.sweeps and self.policy != STANDARD
        return AT_ITS_BEST if self.is_standard else self.policy + " with sweeps" * bool(has_sweeps)

    def rows(self) -> list[Row]:
        """Returns one for each run."""
        own = {"label": self.label, "input": self.input, "parameters": json.dumps(self.parameters)}
        return [
            row | own | {"rate_control": self.comparison.rate_control}
            for row in self.comparison.rows()
        ]

    @property
    def parameters(self) -> dict[str, float]:
        """Returns those that are not the policy's defaults."""
        return self.comparison.network.parameters.get(self.policy, {})

    @property
    def handovers(self) -> float:
        """Returns how many a UE makes in a second."""
        return float(np.mean([row["handovers"] for row in self.comparison.rows()]))

    @property
    def shares(self) -> Array:
        return np.array([run.share for run in self.runs])

    @property
    def worst_ue(self) -> tuple[int, float]:
        """Returns the UE with the least share of what the oracle gives it, and that share."""
        earned = np.mean([run.ue_throughputs for run in self.runs], axis=0)
        possible = np.mean([run.ue_optima for run in self.runs], axis=0)
        judged = possible > _SERVED * possible.mean()
        shares = np.divide(earned, possible, out=np.full(len(earned), np.inf), where=judged)
        return int(shares.argmin()), float(shares.min()) if judged.any() else 1.0

    @property
    def needs(self) -> dict[str, dict[str, float]]:
        """Returns the UEs that have a target, with that and what they got while busy."""
        network = self.comparison.network
        earned = np.sum([run.ue_throughputs for run in self.runs], axis=0)
        busy = np.sum([run.ue_busy_shares for run in self.runs], axis=0)
        got = dict(zip(network.ues, (earned / np.maximum(1e-12, busy)).tolist(), strict=True))
        needs = network.needs.items()
        return {ue: {"target": n.target, "throughput": got[ue]} for ue, n in needs if n.target}

    def summary(self) -> dict[str, Any]:
        world, (ue, ue_share) = self.comparison.world, self.worst_ue
        return as_json(
            {
                "label": self.label,
                "policy": self.policy,
                "input": self.input,
                "sweeps": world.air.sweeps and world.air.sweeps.model_dump(),
                "share": float(self.shares.mean()),
                "share_std": float(self.shares.std()),
                "share_ci95": float(half_width(self.shares)),
                "nack_share": float(np.mean([run.nack_share or 0 for run in self.runs])),
                "worst_ue": world.ues[ue],
                "worst_ue_share": ue_share,
                "handovers": self.handovers,
                "rate_control": self.comparison.rate_control,
                "parameters": self.parameters,
                "needs": self.needs,
            }
        )


class Contest:
    """Each policy runs without sweeps, and with the scenario's if it can use them.

    sweep-olla runs with those too, and last as standard practice at its best. Its settings are
    found first: trials of one run change one at a time, and the best value of each is taken.
    """

    def __init__(self, setup: Setup, policies: Sequence[str], slots: int, repeats: int) -> None:
        self._setup, self._plain = setup, Comparison.of(setup, [], slots, repeats)
        self._world, self._repeats = self._plain.world, repeats
        usual = BeamSweeps(every_slots=self._slots_in(_USUAL_PERIOD_MS))
        self._sweeps = self._world.air.sweeps or usual
        self.rivals = []
        for policy in policies:
            if policy != STANDARD:
                self.rivals.append(self._entry(policy, None))
                if build_policy(policy, Problem.of(setup.network)).uses_reports:
                    self.rivals.append(self._entry(policy, self._sweeps))

    def _slots_in(self, period_ms: float) -> int:
        return max(1, round(period_ms / self._world.air.radio.slot_ms))

    def _choices(self) -> dict[str, Sequence[float]]:
        """Leaves out what the scenario fixes, and what could change nothing."""
        network, sweeps = self._setup.network, self._sweeps
        fixed = {*network.parameters.get(STANDARD, ())}
        if len(network.stations) == 1:
            fixed |= {"margin_db", "trigger_reports"}
        if network.bler_target or self._setup.scenario.station.rate_control:
            fixed |= {"bler_target"}
        periods = {self._slots_in(ms) for ms in PERIODS_MS if ms > 2 * sweeps.air_ms > 0}
        choices = {name: values for name, values in _SETTINGS.items() if name not in fixed}
        return choices | {"every_slots": sorted(periods - {sweeps.every_slots})}

    def _entry(self, policy: str, sweeps: BeamSweeps | None, **settings: float) -> Entry:
        network = self._setup.network
        own = {policy: network.parameters.get(policy, {}) | settings} if settings else {}
        network = network.model_copy(update={"parameters": network.parameters | own})
        runs = replace(
            self._plain, network=network, policies=[policy], tracked_slots=_TRACKED_SLOTS
        )
        return Entry(replace(runs, world=self._world.swept_by(sweeps)))

    def _standard(self, changes: dict[str, float], repeats: int) -> Entry:
        """It is told every beam. If stations pick the rates, they do so with OLLA."""
        settings = changes.copy()
        period = settings.pop("every_slots", self._sweeps.every_slots)
        keys = {"every_slots": period, "strongest": max(self._world.beams)}
        entry = self._entry(STANDARD, self._sweeps.model_copy(update=keys), **settings)
        (runs := entry.comparison).repeats, entry.is_standard = repeats, True
        if runs.rate_control:
            step_db = entry.parameters.get("nack_step_db")
            runs.rate_control = "olla"
            runs.rate_control_parameters = {"nack_step_db": step_db} if step_db else {}
        return entry

    def run(self, complete: Callable[[list[Comparison]], None]) -> list[Entry]:
        """`complete` gives some comparisons their results."""
        changes = [{name: value} for name, values in self._choices().items() for value in values]
        trials = [(change, self._standard(change, 1)) for change in [{}, *changes]]
        complete([entry.comparison for _, entry in trials])
        ranked = sorted(trials, key=lambda trial: -trial[1].shares.mean())
        better = [*takewhile(bool, (change for change, _ in ranked))]
        combined = dict(ChainMap(*better))
        settings = {name: value for name, value in combined.items() if name != "every_slots"}
        rows = [*self.rivals, self._entry(STANDARD, self._sweeps, **settings)]
        # The best filter depends on the period, so a new period may do better by itself.
        finalists = [combined, *better[: len(settings) < len(combined)]]
        standards = [self._standard(changes, self._repeats) for changes in finalists]
        complete([entry.comparison for entry in rows + standards])
        return [*rows, max(standards, key=lambda entry: entry.shares.mean())]
