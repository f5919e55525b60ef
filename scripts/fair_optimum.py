"""How near a run on still channels comes to the proportional-fair optimum."""

from collections.abc import Sequence
from itertools import islice, pairwise, product
from typing import Any, Self

import numpy as np
from scipy.optimize import LinearConstraint, linear_sum_assignment, minimize

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.assign.table import ScoreTable
from controller.policies import build_policy
from controller.policies.interface import Policy
from controller.problem import Problem
from controller.records import Context
from satcts._experiments.simulator import Simulator
from satcts._scenario import Setup

# Each as a scenario's [network] keys.
ARRANGEMENTS: dict[str, dict[str, Any]] = {
    "One RF chain": {"max_ues": 1, "objective": "proportional-fair"},
    "Time sharing": {"sharing": "time"},
    "Time sharing, 2 UEs at most": {
        "sharing": "time",
        "max_ues": 2,
        "objective": "proportional-fair",
    },
}
# A UE that can get less is left out, as it alone would decide a geometric mean.
_IN_REACH = 0.01


class Knowing(Policy):
    """It is told the true scores, so that only its scheduling is judged."""

    def know(self, expected: Array) -> Self:
        """Takes rate × ψ, [UE, beam, rate]."""
        scores, rates = expected.max(axis=2), expected.argmax(axis=2)
        self._table = ScoreTable(
            scores.astype(np.float32, order="C"), rates.astype(np.int32, order="C")
        )
        return self

    def _decide(self, context: Context) -> tuple[str, Array]:
        rows, self.mean = self._assigner.solve(self._table, context)
        return "known", rows


def fair_optimum(scores: Array, beams: Sequence[int], steps: int = 3000) -> float:
    """Returns an upper bound on the UEs' geometric mean, however each station's time is split among
    them.

    Frank and Wolfe's method: Σ ln is concave, so its tangent at any schedule bounds the best.
    """
    rates = np.maximum.reduceat(scores, np.cumsum([0, *beams[:-1]]), axis=1)
    means, bound = rates.max(axis=1) / len(rates), np.inf
    for step in range(steps):
        ues, stations = linear_sum_assignment(rates / means[:, None], maximize=True)
        slot = np.zeros(len(rates))
        slot[ues] = rates[ues, stations]
        bound = min(bound, (np.log(means) + slot / means - 1).mean())
        means += (slot - means) * 2 / (step + 2 * len(rates) + 1)
    return float(np.exp(bound))


def optimum_over_floors(scores: Array, beams: Sequence[int], floors: Array) -> Array:
    """Returns each UE's throughput in the split of the stations' time that gives each its floor,
    and those with none the greatest geometric mean.
    """
    rates = np.maximum.reduceat(scores, np.cumsum([0, *beams[:-1]]), axis=1)
    (ues, stations), is_free = rates.shape, floors == 0
    of_ue = np.kron(np.eye(ues), np.ones(stations))
    time, earned = np.vstack([of_ue, np.tile(np.eye(stations), ues)]), of_ue * rates.ravel()
    found = minimize(
        lambda split: -np.log(earned @ split + 1e-9)[is_free].sum(),
        np.full(rates.size, 0.9 / max(rates.shape)),
        jac=lambda split: -(is_free / (earned @ split + 1e-9)) @ earned,
        bounds=[(0, 1)] * rates.size,
        constraints=[LinearConstraint(time, ub=1), LinearConstraint(earned, lb=floors)],
        method="SLSQP",
        options={"maxiter": 1000},
    )
    assert found.success, found.message
    return np.asarray(earned @ found.x)


def interfered_over_floors(world: World, floors: Array, steps: int = 40_000) -> Array:
    """Does the same where beams interfere, by trying every choice of a UE or none for each station.

    Each UE takes its strongest beam there. The floors' multipliers are found by dual ascent.
    """
    snr, ues = world.snr(1), len(floors)
    first = np.cumsum([0, *world.beams])
    strongest = [a + snr[:, a:b].argmax(axis=1) for a, b in pairwise(first)]
    choices = np.array([*product(range(ues + 1), repeat=len(strongest))])
    beam = np.full((len(choices), ues + 1), -1)
    for station, ue in enumerate(choices.T):
        beam[np.arange(len(choices)), ue] = np.append(strongest[station], -1)[ue]
    beam = beam[:, :ues]
    each = world.worth_of(snr[np.arange(ues), beam] / world.noise_rise(1, beam)) * (beam >= 0)
    means, prices, total = each.mean(axis=0), np.zeros(ues), np.zeros(ues)
    for step in range(steps):
        slot = each[(each @ np.where(floors > 0, prices, 1 / means)).argmax()]
        means += (slot - means) / 1000
        prices = np.maximum(0, prices + (floors - slot) / 1000)
        total += slot * (step >= steps // 2)
    return total / (steps // 2)


def share_of_fair_optimum(setup: Setup, slots: range, knowing: bool = False) -> float:
    """Returns the geometric mean of the UEs' expected throughputs over those slots, ÷
    `fair_optimum`.
    """
    problem, world = Problem.of(setup.network), setup.world()
    expected = world.expected_throughput(1)
    policy = (
        Knowing(problem).know(expected) if knowing else build_policy(setup.network.policy, problem)
    )
    choices = [
        choice
        for choice, _ in islice(Simulator(world, problem).play(policy), slots.start, slots.stop)
    ]
    beam, rate = np.array([c.beam for c in choices]), np.array([c.rate_index for c in choices])
    means = (expected[range(problem.ues), beam, rate] * problem.time_shares(beam)).mean(axis=0)
    scores = expected.max(axis=2)
    reached = scores.max(axis=1) >= _IN_REACH
    with np.errstate(divide="ignore"):
        mean = float(np.exp(np.log(means[reached]).mean()))
    return mean / fair_optimum(scores[reached], problem.beams)
