from itertools import islice

import numpy as np
import pytest
from controller.policies.pooled.scores import CAUTIOUS, OPTIMISTIC
from scipy.stats import norm

import satcts
from controller.policies import build_policy
from controller.policies.pooled.beliefs import MEAN, VARIANCE
from controller.policies.problem import Problem
from satcts._experiments.run import Run, execute, play
from satcts._experiments.scorecard import first_optimum
from satcts._scenario import Scenario, load_scenario
from tests.support import ROOT, problem, teach

MCS_TABLE_1 = [
    0.2344, 0.3066, 0.3770, 0.4902, 0.6016, 0.7402, 0.8770, 1.0273, 1.1758, 1.3262,
    1.3281, 1.4766, 1.6953, 1.9141, 2.1602, 2.4063, 2.5703, 2.5664, 2.7305, 3.0293,
    3.3223, 3.6094, 3.9023, 4.2129, 4.5234, 4.8164, 5.1152, 5.3320, 5.5547,
]  # fmt: skip


def regret(scenario, policy, slots=3000, share=0.93, after=0, measure="satisficing_regret"):
    setup = scenario.open()
    target = share * first_optimum(setup.world(), setup.network)
    network = setup.network.model_copy(update={"policy": policy, "target": target})
    result = execute(Run(network, setup.world(), slots))
    curve = result.curves[measure]
    return curve[-1] - (curve[result.slots.index(after)] if after else 0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"radio": {"fading": "gaussian", "power_dbm": 27}},
        {"radio": {"beams": 30}},
        {"network": {"rates": MCS_TABLE_1}, "radio": {"power_dbm": 30}},
        {"network": {"max_ues": 5}},
    ],
    ids=["default", "narrow", "coarse", "mcs", "caps"],
)
def test_it_has_a_fifth_of_the_regret_of_sat_cts(changes):
    scenario = Scenario().changed(**changes)
    assert regret(scenario, "sat-pooled") < regret(scenario, "sat-cts") / 5


def test_shuffled_beams_do_not_make_it_worse_than_sat_cts():
    scenario = Scenario().changed(radio={"shuffle_beams": True})
    assert regret(scenario, "sat-pooled") < 1.25 * regret(scenario, "sat-cts")


def test_under_an_unreachable_target_it_beats_cts():
    costs = [
        regret(Scenario(), p, 6000, 3, measure="standard_regret") for p in ("sat-pooled", "cts")
    ]
    assert costs[0] < costs[1]


def test_it_follows_ues_that_jump():
    scenario = load_scenario(ROOT / "examples/jump.toml")
    ours, theirs = (
        regret(scenario, p, 10_000, 0.85, after=5000) for p in ("sat-pooled", "sat-cts")
    )
    assert ours < theirs / 10


def test_eight_slots_in_flight_cost_at_most_thrice_lockstep():
    def total(in_flight):
        networks = ({"slots_in_flight": in_flight, "seed": seed} for seed in range(1, 6))
        return sum(regret(Scenario().changed(network=n), "sat-pooled", 1000) for n in networks)

    assert total(8) < 3 * total(1)


@pytest.mark.parametrize(
    ("geometry", "near", "far"),
    [({}, [8, 10], [17, 40]), ({"codebook": "grid", "columns": 8}, [1, 8, 10, 17], [12, 45])],
)
def test_an_ack_speaks_for_the_declared_neighbours(geometry, near, far):
    station = satcts.Station(id="bs1", beams=64, **geometry)
    policy = satcts.create_policy("sat-pooled", ues=1, beams=[station], rates=[6], target=6)
    policy.update(satcts.Choice(np.array([9]), np.array([0])), [True])
    belief = policy._learner._scores.value[CAUTIOUS, 0]
    assert belief[near].min() > 1.05 * belief[far].max()
    assert belief[near] == pytest.approx(belief[near[0]], rel=1e-3)


def test_an_unordered_codebook_has_no_neighbours_and_a_nack_speaks_against_higher_rates():
    station = satcts.Station(id="bs1", beams=64, codebook="unordered")
    policy = satcts.create_policy("sat-pooled", ues=1, beams=[station], rates=[12, 6], target=6)
    for _ in range(5):
        policy.update(satcts.Choice(np.array([9]), np.array([1])), [False])
    hope = policy._learner._scores.value[OPTIMISTIC, 0]
    assert np.ptp(np.delete(hope, 9)) < 1e-4
    assert hope[9] < hope[10] / 2


def test_the_low_rank_update_equals_the_dense_one():
    policy, model = build_policy("sat-pooled", problem(1, (24,))), 1
    prior, tuning = policy._prior, policy._tuning.models[model]
    smooth = prior.basis[model].T @ prior.basis[model]
    # The state is the smooth part, then every arm's margin.
    lift = np.vstack([np.eye(24), np.repeat(np.eye(24), 3, axis=0)])
    covariance = lift @ smooth @ lift.T
    covariance[24:, 24:] += prior.beam_variance[model, 0] * np.kron(np.eye(24), np.ones((3, 3)))
    covariance[24:, 24:] += tuning.arm_sd**2 * np.eye(72)
    mean = np.concatenate([np.zeros(24), np.tile(prior.mean[model], 24)])
    for beam, rate, ack in [(3, 0, True), (4, 1, False), (15, 0, False), (3, 2, True)]:
        teach(policy, satcts.Choice(np.array([beam]), np.array([rate])), [ack])
        arm, sign = 24 + 3 * beam + rate, 2 * ack - 1
        column, spread = covariance[arm].copy(), np.sqrt(1 + covariance[arm, arm])
        z = sign * mean[arm] / spread
        hazard = norm.pdf(z) / norm.cdf(z)
        mean += column * sign * hazard / spread
        covariance -= np.outer(column, column) * hazard * (z + hazard) / spread**2
    state = policy._beliefs.beams[model, 0]
    assert state[MEAN] == pytest.approx(mean[:24], abs=1e-4)
    assert state[VARIANCE] == pytest.approx(covariance.diagonal()[:24], abs=1e-4)


def test_100_ues_fit_in_200_mb():
    setup = Scenario().changed(channels={"ues": 100}).open()
    policy = build_policy("sat-pooled", Problem.of(setup.network))
    list(islice(play(policy, setup.world()), 20))
    parts = [p if isinstance(p, tuple) else (p,) for p in vars(policy).values()]
    assert 5e6 < sum(getattr(array, "nbytes", 0) for part in parts for array in part) < 200e6
