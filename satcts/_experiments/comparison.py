"""Several policies, run several times each on the same channel draws."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from satcts._experiments.run import Run, RunResult
from satcts._experiments.scorecard import MEASURES
from satcts._experiments.tables import Row, as_json, half_width
from satcts._scenario import Scenario, Setup
from shared.network import Network
from shared.spreadsheet import as_text

Spread = Literal["std", "ci95"]


@dataclass
class Comparison:
    network: Network
    world: World
    policies: Sequence[str]
    slots: int
    repeats: int
    hold: int = 1
    rate_control: str | None = None
    tracked_slots: int = 0  # of each policy's first run
    rate_control_parameters: dict[str, float] = field(default_factory=dict)
    scenario: Scenario = field(default_factory=Scenario)  # that its network and world came from
    results: dict[str, list[RunResult]] = field(default_factory=dict)

    @classmethod
    def of(cls, setup: Setup, policies: Sequence[str], slots: int, repeats: int) -> Self:
        station = setup.scenario.station
        sizes = slots, repeats, station.hold, station.rate_control
        return cls(setup.network, setup.world(), policies, *sizes, scenario=setup.scenario)

    def runs(self) -> list[Run]:
        """Repeat i of every policy has seed + i, and so the same fading."""
        network = self.network.model_copy(update={"mode": "control"})
        return [
            Run(
                network.model_copy(update={"policy": p, "seed": network.seed + repeat}),
                self.world,
                self.slots,
                self.hold,
                self.rate_control,
                0 if repeat else self.tracked_slots,
                self.rate_control_parameters,
                self.scenario,
            )
            for p in self.policies
            for repeat in range(self.repeats)
        ]

    def take_results(self, results: Iterator[RunResult]) -> None:
        self.results = {p: [next(results) for _ in range(self.repeats)] for p in self.policies}

    @property
    def points(self) -> list[int]:
        return self.results[self.policies[0]][0].slots

    @property
    def optimum(self) -> float:
        """Returns g*, averaged over the slots if the channel changes."""
        return self.results[self.policies[0]][0].optimum

    def curve(self, policy: str, measure: str, spread: Spread = "std") -> tuple[Array, Array]:
        """Returns the mean over the runs and its spread, at each point."""
        values = np.array([run.curves[measure] for run in self.results[policy]])
        return values.mean(axis=0), values.std(axis=0) if spread == "std" else half_width(values)

    def final(self, policy: str, measure: str, digits: int = 0) -> str:
        mean, std = self.curve(policy, measure)
        return f"{mean[-1]:,.{digits}f} ± {std[-1]:,.{digits}f}"

    def phase_shares(self, policy: str) -> dict[str, Array]:
        """Returns the share of all slots so far in each phase, at each point."""
        runs = self.results[policy]
        return {
            phase: np.mean([[at.get(phase, 0) for at in run.phases] for run in runs], 0)
            / self.points
            for phase in sorted({phase for run in runs for phase in run.phases[-1]})
        }

    def rows(self) -> list[Row]:
        """Returns one for each run."""
        ue_seconds = len(self.world.ues) * self.slots * self.world.air.radio.slot_ms / 1000
        return [
            {"label": policy, "policy": policy, "seed": self.network.seed + repeat}
            | {"scenario": self.scenario.name, "slots": self.slots}
            | {measure: run.curves[measure][-1] for measure in MEASURES}
            | {"share": run.share, "nack_share": run.nack_share}
            | {"handovers": run.handovers / ue_seconds, "reached_slot": run.reached_slot}
            | {"optimum": run.optimum, "target": self.network.target}
            for policy in self.policies
            for repeat, run in enumerate(self.results[policy])
        ]

    def summary(self) -> dict[str, Any]:
        def of(policy: str) -> dict[str, Any]:
            finals = {}
            for name in MEASURES:
                (mean, std), width = self.curve(policy, name), self.curve(policy, name, "ci95")[1]
                finals[name] = as_json({"mean": mean[-1], "std": std[-1], "ci95": width[-1]})
            phases = {phase: shares[-1] for phase, shares in self.phase_shares(policy).items()}
            return {"policy": policy, **finals, "phases": phases}

        target = self.network.target
        return {
            "optimum": self.optimum,
            "target": target,
            "reachable": None if target is None else self.optimum >= target,
            "slots": self.slots,
            "runs": self.repeats,
            "results": [of(policy) for policy in self.policies],
        }

    def write_csv(self, path: Path) -> None:
        shares = {policy: self.phase_shares(policy) for policy in self.policies}
        phases = sorted({phase for of_policy in shares.values() for phase in of_policy})
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            measures = [f"{measure}_{part}" for measure in MEASURES for part in ("mean", "std")]
            writer.writerow(["policy", "slot", *measures, *(f"share_{p}" for p in phases)])
            for policy in self.policies:
                columns = [part for measure in MEASURES for part in self.curve(policy, measure)]
                columns += [shares[policy].get(p, np.zeros(len(self.points))) for p in phases]
                for slot, *values in zip(self.points, *columns, strict=True):
                    writer.writerow([as_text(policy), slot, *(f"{value:.8g}" for value in values)])
