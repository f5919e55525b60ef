"""Scores a run against the true ψ of each slot."""

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.ledger.statistics.tally import jain_index
from controller.problem import Problem
from satcts._experiments.optimum import Oracle
from shared.network import Network

MEASURES = ("satisficing_regret", "standard_regret", "throughput", "jain", "log_utility")
# The target counts as reached once g has averaged it over this many slots.
_STEADY_SLOTS = 100


def first_optimum(world: World, network: Network) -> float:
    """Returns g* in slot 1."""
    return Oracle(world, Problem.of(network)).throughput(1)


class Scorecard:
    """g is the mean over a slot's busy UEs, net of the sweeps' air time."""

    def __init__(self, world: World, problem: Problem) -> None:
        self._world, self._problem, self._oracle = world, problem, Oracle(world, problem)
        self._rates, self._recent = np.array(problem.rates), np.zeros(0)
        self._recent_optima = np.zeros(0)
        self._delivered = np.zeros(problem.ues)
        # Sums over the slots, by UE: rate × ψ, the oracle's, and 1 where it had traffic.
        self.earned, self.possible, self.busy_slots = np.zeros((3, problem.ues))
        self._sent, self._nacks = 0, 0.0
        self.slots, self.target = 0, problem.target
        self.satisficing_regret = self.standard_regret = self._optimum_sum = 0.0
        self.reached_slot: int | None = None

    def add(
        self, beam: Array, rate_index: Array, acks: Array, time_share: Array | None = None
    ) -> None:
        """Scores the next slots, given as [slot, UE] arrays."""
        world, done = self._world, 0
        while done < len(beam):
            slot = self.slots + 1
            steady = 1 if world.air.traffic else world.next_change(slot) - slot
            stop, busy = int(min(len(beam), done + steady)), world.busy(slot)
            beams, rates = np.where(busy, beam[done:stop], -1), rate_index[done:stop]
            assigned = None if time_share is None else time_share[done:stop]
            shares = self._problem.time_shares(beams, assigned) * world.air.data_share
            self._delivered += (self._rates[rates] * acks[done:stop] * shares).sum(axis=0)
            self._sent += int((beams >= 0).sum())
            self._nacks += float(((beams >= 0) * (1 - acks[done:stop])).sum())
            self.slots, done = self.slots + len(beams), stop
            if busy.any():
                each = world.throughput(slot, beams, rates, assigned) * shares
                self.earned += each.sum(axis=0)
                self.busy_slots += len(each) * busy
                self.possible += len(each) * self._oracle.by_ue(slot)
                self._score(each[:, busy].mean(axis=1), self._oracle.throughput(slot))

    def _score(self, g: Array, best: float) -> None:
        aim = best if self.target is None else self.target
        self.satisficing_regret += float(np.maximum(0, aim - g).sum())
        self.standard_regret += float((best - g).sum())
        self._optimum_sum += best * len(g)
        self._recent_optima = np.append(self._recent_optima, np.full(len(g), best))[-_STEADY_SLOTS:]
        self._watch_target(g)

    def _watch_target(self, g: Array) -> None:
        recent = np.concatenate([self._recent, g])
        self._recent = recent[-_STEADY_SLOTS:]
        if self.target is not None and self.reached_slot is None and len(recent) >= _STEADY_SLOTS:
            means = np.convolve(recent, np.ones(_STEADY_SLOTS), "valid") / _STEADY_SLOTS
            if (hits := np.flatnonzero(means >= self.target - 1e-9)).size:
                self.reached_slot = self.slots - len(recent) + int(hits[0]) + 1

    @property
    def recent_throughput(self) -> float:
        """Returns g, averaged over the latest slots."""
        return float(self._recent.mean()) if len(self._recent) else 0.0

    @property
    def recent_optimum(self) -> float:
        """Returns g*, averaged over the same slots."""
        return float(self._recent_optima.mean()) if len(self._recent) else 0.0

    @property
    def mean_optimum(self) -> float:
        return self._optimum_sum / max(1, self.slots)

    @property
    def nack_share(self) -> float:
        return self._nacks / max(1, self._sent)

    def measures(self) -> dict[str, float]:
        return {
            "satisficing_regret": self.satisficing_regret,
            "standard_regret": self.standard_regret,
            "throughput": float(self._delivered.mean()) / max(1, self.slots),
            "jain": jain_index(self._delivered.tolist()),
            # A UE with nothing delivered counts as ln 1, not as −∞.
            "log_utility": float(np.log(np.maximum(1, self._delivered)).sum()),
        }
