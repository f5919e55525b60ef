"""Policies against standard practice, as shares of an oracle's throughput."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.settings import BeamSweeps
from controller.policies import build_policy
from controller.problem import Problem
from satcts._experiments.comparison import Comparison
from satcts._experiments.run import RunResult
from satcts._scenario import Setup

STANDARD = "sweep-olla"
# NR's longer SSB periods, and two beyond them that suit UEs which hardly move.
PERIODS_MS = (20, 40, 80, 160, 320, 640)
_USUAL_PERIOD_MS = 160
_TRACKED_SLOTS = 500
# A UE to which the oracle gives less than this share of the mean cannot be judged against it.
_SERVED = 0.01


@dataclass
class Entry:
    """It is one policy under one kind of sweep, or none."""

    comparison: Comparison

    @property
    def policy(self) -> str:
        return self.comparison.policies[0]

    @property
    def runs(self) -> list[RunResult]:
        return self.comparison.results[self.policy]

    @property
    def input(self) -> str:
        world = self.comparison.world
        if (sweeps := world.air.sweeps) is None:
            return "ACKs alone"
        beams = "all" if sweeps.strongest >= max(world.beams) else sweeps.strongest
        return f"{beams} beam{'s' * (beams != 1)} every {sweeps.every_slots} slots"

    @property
    def shares(self) -> Array:
        """Returns each run's share of the oracle's throughput, or 1 where that is nothing."""
        sums = ((sum(run.ue_throughputs), sum(run.ue_optima)) for run in self.runs)
        return np.array([earned / possible if possible else 1.0 for earned, possible in sums])

    @property
    def worst_ue(self) -> tuple[int, float]:
        """Returns the UE with the least share of what the oracle gives it, and that share."""
        earned = np.mean([run.ue_throughputs for run in self.runs], axis=0)
        possible = np.mean([run.ue_optima for run in self.runs], axis=0)
        judged = possible > _SERVED * possible.mean()
        shares = np.divide(earned, possible, out=np.full(len(earned), np.inf), where=judged)
        return int(shares.argmin()), float(shares.min()) if judged.any() else 1.0

    def summary(self) -> dict[str, Any]:
        world, (ue, ue_share) = self.comparison.world, self.worst_ue
        return {
            "policy": self.policy,
            "input": self.input,
            "sweeps": world.air.sweeps and world.air.sweeps.model_dump(),
            "share": float(self.shares.mean()),
            "share_std": float(self.shares.std()),
            "nack_share": float(np.mean([run.nack_share or 0 for run in self.runs])),
            "worst_ue": world.ues[ue],
            "worst_ue_share": ue_share,
        }


class Contest:
    """Each policy runs on ACKs alone, and with the scenario's sweeps if it can use them.

    sweep-olla runs with those sweeps too, and with reports of every beam at each of PERIODS_MS.
    """

    def __init__(
        self,
        setup: Setup,
        policies: Sequence[str],
        slots: int,
        repeats: int,
        hold: int = 1,
        rate_control: str | None = None,
    ) -> None:
        world = setup.world()

        def entry(policy: str, sweeps: BeamSweeps | None) -> Entry:
            network, swept = setup.network, world.swept_by(sweeps)
            return Entry(
                Comparison(
                    network, swept, [policy], slots, repeats, hold, rate_control, _TRACKED_SLOTS
                )
            )

        def slots_in(period_ms: float) -> int:
            return max(1, round(period_ms / world.air.radio.slot_ms))

        sweeps = world.air.sweeps or BeamSweeps(every_slots=slots_in(_USUAL_PERIOD_MS))
        self._entries = []
        for policy in policies:
            if policy != STANDARD:
                self._entries.append(entry(policy, None))
                if build_policy(policy, Problem.of(setup.network)).uses_reports:
                    self._entries.append(entry(policy, sweeps))
        self._entries.append(entry(STANDARD, sweeps))
        periods = {sweeps.every_slots} | {slots_in(p) for p in PERIODS_MS if p > 2 * sweeps.air_ms}
        full = (
            {"every_slots": period, "strongest": max(world.beams)} for period in sorted(periods)
        )
        self._standards = [entry(STANDARD, sweeps.model_copy(update=keys)) for keys in full]

    def comparisons(self) -> list[Comparison]:
        return [entry.comparison for entry in self._entries + self._standards]

    def entries(self) -> list[Entry]:
        """Once they have run. The last is sweep-olla with every beam, at its best period."""
        return [*self._entries, max(self._standards, key=lambda entry: entry.shares.mean())]
