import numpy as np
import pytest

import satcts
from bs_emulator.settings import BeamSweeps
from controller.records import REPORT, RSRP, Observation
from tests.support import contest_row, trace_scenario

NOTHING = np.nan


def create(**changes):
    shape = {"ues": 1, "beams": [4], "rates": "nr-64qam", "target": None}
    return satcts.create_policy("sweep-olla", **shape | changes)


def rate_after(policy, outcomes):
    for ack in outcomes:
        policy.update(policy.select(), [ack])
    return policy.select().rate_index[0]


def test_it_takes_the_best_assignment_on_the_last_sweep_alone():
    policy = create(ues=2)
    policy.measure([[0, 0, 0, 30], [0, 0, 30, 0]])
    assert policy.select().beam.tolist() == [3, 2]
    policy.measure([[15, 14, NOTHING, NOTHING], [15, 5, NOTHING, NOTHING]])
    choice = policy.select()
    assert (choice.beam.tolist(), choice.phase) == ([1, 0], "swept")


def test_the_offset_falls_half_a_db_rises_a_ninth_of_that_and_has_limits():
    # The 10% points of MCS 7, 19, 20 and 25 are 2.53, 11.60, 12.71 and 17.37 dB.
    (policy := create()).measure([[13, 0, 0, 0]])
    assert rate_after(policy, []) == 20
    assert rate_after(policy, [False]) == 19
    assert rate_after(policy, [True] * 3) == 19
    assert rate_after(policy, [True]) == 20
    assert rate_after(policy, [False] * 100) == 7
    assert rate_after(policy, [True] * 500) == 25


def test_a_large_count_moves_the_offset_as_ten_outcomes_would():
    counted, single = create(), create()
    for policy in (counted, single):
        policy.measure([[13, 0, 0, 0]])
    counted.update(counted.select(), [0], nacks=[10**6])
    assert rate_after(counted, []) == rate_after(single, [False] * 10) < 20


def test_with_rsrp_the_loop_finds_the_noise_floor():
    policy = create()
    reports = np.array([(0, 2, 0, -80, RSRP, 0), (0, 3, 0, -90, RSRP, 0)], REPORT)
    policy._policy.observe(Observation(packed_reports=reports.tobytes()))
    for _ in range(500):
        choice = policy.select()
        policy.update(choice, choice.rate_index <= 12)
    assert (choice.beam[0], choice.rate_index[0]) in [(2, 12), (2, 13)]


def test_with_no_measurement_it_says_so_and_finds_a_beam_that_works():
    policy = create(beams=[16, 8])
    for _ in range(600):
        choice = policy.select()
        policy.update(choice, (choice.beam == 21) & (choice.rate_index <= 12))
    assert (choice.phase, choice.beam[0]) == ("blind", 21)
    assert choice.rate_index[0] in (12, 13)


def test_it_holds_one_block_in_ten_to_fail(tmp_path):
    scenario = trace_scenario(tmp_path, [[[[14, 3, 8]]]])
    result = contest_row(scenario, "sweep-olla", BeamSweeps(), slots=3000)
    assert result["nack_share"] == pytest.approx(0.1, abs=0.01)
