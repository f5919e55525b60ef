"""Several policies, run several times each on the same channel draws."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from satcts._experiments.run import Run, RunResult
from satcts._experiments.scorecard import MEASURES
from shared.network import Network
from shared.spreadsheet import as_text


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
    results: dict[str, list[RunResult]] = field(default_factory=dict)

    def runs(self) -> list[Run]:
        """Repeat i of every policy has seed + i, and so the same fading."""
        return [
            Run(
                self.network.model_copy(update={"policy": p, "seed": self.network.seed + repeat}),
                self.world,
                self.slots,
                self.hold,
                self.rate_control,
                0 if repeat else self.tracked_slots,
                self.rate_control_parameters,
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

    def curve(self, policy: str, measure: str) -> tuple[Array, Array]:
        """Returns the mean and the standard deviation over the runs, at each point."""
        values = np.array([run.curves[measure] for run in self.results[policy]])
        return values.mean(axis=0), values.std(axis=0)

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

    def summary(self) -> dict[str, Any]:
        def of(policy: str) -> dict[str, Any]:
            curves = {measure: self.curve(policy, measure) for measure in MEASURES}
            finals = {name: {"mean": m[-1], "std": s[-1]} for name, (m, s) in curves.items()}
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
