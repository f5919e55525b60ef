from itertools import islice

import numpy as np
import pytest

import satcts
from controller.policies import build_policy
from controller.policies.pooled.beliefs import condition, variance_of
from controller.policies.pooled.state import MEAN
from controller.problem import Problem
from controller.state_arrays import Checkpoint
from satcts._experiments.run import Run, execute
from satcts._experiments.scorecard import first_optimum
from satcts._experiments.simulator import Simulator
from satcts._scenario import Scenario
from satcts._scenario_file import load_scenario
from shared.kernels.jit import entry_point
from tests.support import ROOT, Driven, problem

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
@pytest.mark.slow
def test_it_has_a_fifth_of_the_regret_of_sat_cts(changes):
    scenario = Scenario().changed(**changes)
    assert regret(scenario, "sat-pooled") < regret(scenario, "sat-cts") / 5


def test_shuffled_beams_do_not_make_it_worse_than_sat_cts():
    scenario = Scenario().changed(radio={"shuffle_beams": True})
    assert regret(scenario, "sat-pooled") < 1.25 * regret(scenario, "sat-cts")


@pytest.mark.slow
def test_under_an_unreachable_target_it_beats_cts():
    costs = [
        regret(Scenario(), p, 6000, 3, measure="standard_regret") for p in ("sat-pooled", "cts")
    ]
    assert costs[0] < costs[1]


@pytest.mark.slow
def test_it_follows_ues_that_jump():
    scenario = load_scenario(ROOT / "examples/jump.toml")
    ours, theirs = (
        regret(scenario, p, 10_000, 0.85, after=5000) for p in ("sat-pooled", "sat-cts")
    )
    assert ours < theirs / 10


@pytest.mark.slow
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
    belief = policy._policy._state.beams[0, 0, MEAN]
    assert belief[near].min() > belief[far].max() + 0.5
    assert belief[near] == pytest.approx(belief[near[0]], rel=1e-3)


def test_an_unordered_codebook_has_no_neighbours():
    station = satcts.Station(id="bs1", beams=64, codebook="unordered")
    policy = satcts.create_policy("sat-pooled", ues=1, beams=[station], rates=[12, 6], target=6)
    for _ in range(5):
        policy.update(satcts.Choice(np.array([9]), np.array([1])), [False])
    for belief in policy._policy._state.beams[:, 0, MEAN]:
        assert np.ptp(np.delete(belief, 9)) < 1e-4
        assert belief[9] < belief[10] - 2


def test_the_low_rank_update_equals_the_dense_one():
    policy, model = build_policy("sat-pooled", problem(1, (24,))), 1
    prior, beliefs = policy._prior, policy._state
    state = beliefs.beams[model, 0]
    covariance = prior.basis[model].T @ prior.basis[model] + prior.own_variance[model, 0] * np.eye(
        24
    )
    mean = state[MEAN].astype(float)
    for beam, level_db in [(3, 30), (4, 12), (15, 0), (3, 25)]:
        column, shrink = covariance[beam].copy(), 1 / (covariance[beam, beam] + 40)
        pull = (level_db - mean[beam]) * shrink
        entry_point(condition)(prior, beliefs, model, 0, beam, pull, shrink)
        mean += column * pull
        covariance -= np.outer(column, column) * shrink
    assert state[MEAN] == pytest.approx(mean, abs=1e-3)
    variances = [variance_of.py_func(state, beam) for beam in range(24)]
    assert variances == pytest.approx(covariance.diagonal(), rel=1e-3)


def test_what_it_holds_beside_the_counts_grows_with_the_beams_and_not_with_the_rates():
    def held(beams, rates):
        policy = build_policy("sat-pooled", problem(4, (beams,), rates=rates))
        return sum(array.nbytes for array in policy.checkpoint().arrays.values())

    assert held(4096, [6, 8, 12]) < 4.1 * held(1024, [6, 8, 12])
    assert held(1024, MCS_TABLE_1) < 1.05 * held(1024, [6, 8, 12])


@pytest.mark.parametrize("other", [{"code": "0"}, {"parameters": {}}])
def test_beliefs_of_other_code_or_parameters_are_made_anew_from_the_counts(other):
    setup = Scenario().open()
    shape, world = Problem.of(setup.network), setup.world()
    list(islice(Simulator(world, shape).play(old := build_policy("sat-pooled", shape)), 500))
    origin, arrays = old.checkpoint()
    spoilt = arrays | {"snr": np.full_like(arrays["snr"], np.nan)}
    new = Driven(old).copy(Checkpoint(origin | other, spoilt))
    assert (new.inner.totals.counts == old.totals.counts).all()
    choice = new.select()
    assert world.throughput(1, choice.beam, choice.rate_index).mean() > 0.9 * shape.target


def test_100_ues_fit_in_200_mb():
    setup = Scenario().changed(channels={"ues": 100}).open()
    policy = build_policy("sat-pooled", Problem.of(setup.network))
    list(islice(Simulator(setup.world(), policy.problem).play(policy), 20))
    parts = policy._prior, policy._state, policy._scores, [policy.totals.counts]
    assert 5e6 < sum(getattr(array, "nbytes", 0) for part in parts for array in part) < 200e6
