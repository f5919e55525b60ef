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


def test_it_takes_the_best_assignment_on_the_last_sweep_if_it_does_not_filter():
    policy = create(ues=2, filter_weight=1)
    policy.measure([[0, 0, 0, 30], [0, 0, 30, 0]])
    assert policy.select().beam.tolist() == [3, 2]
    policy.measure([[15, 14, NOTHING, NOTHING], [15, 5, NOTHING, NOTHING]])
    choice = policy.select()
    assert (choice.beam.tolist(), choice.phase) == ([1, 0], "swept")


def test_the_offset_falls_half_a_db_rises_a_ninth_of_that_and_does_not_wind_up():
    # The 10% points of MCS 19, 20 and 28 are 11.60, 12.71 and 20.31 dB.
    (policy := create()).measure([[13, 0, 0, 0]])
    assert rate_after(policy, []) == 20
    assert rate_after(policy, [False]) == 19
    assert rate_after(policy, [True] * 3) == 19
    assert rate_after(policy, [True]) == 20
    assert rate_after(policy, [True] * 500) == 28
    assert rate_after(policy, [False]) == 27


def test_a_large_count_moves_the_offset_as_ten_outcomes_would():
    counted, single = create(), create(failure_slots=20)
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


def test_a_filter_rides_out_one_odd_sweep_but_follows_a_lasting_change():
    policy, beams = create(filter_weight=0.3), []
    for levels in [[15, 12, 0, 0]] + [[12, 15, 0, 0]] * 3:
        policy.measure([levels])
        beams += policy.select().beam.tolist()
    assert beams == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("leads_db", "stations"),
    [
        ([1.5] * 6, [0] * 6),
        ([3, 3, 0, 3, 3, 0], [0] * 6),
        ([3] * 6, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_a_handover_needs_the_margin_in_three_sweeps_running(leads_db, stations):
    (policy := create(beams=[2, 2], filter_weight=1)).measure([[10, 0, 5, 0]])
    policy.update(policy.select(), [True])
    seen = []
    for lead_db in leads_db:
        policy.measure([[10, 0, 10 + lead_db, 0]])
        policy.update(choice := policy.select(), [True])
        seen.append(choice.beam[0] // 2)
    assert seen == stations


def test_the_rate_follows_the_cqi_and_sweeps_carry_it_to_another_beam():
    (policy := create(filter_weight=1)).measure([[20, 10, 0, 0]])
    policy.measure([[13, NOTHING, NOTHING, NOTHING]], kind="serving")
    assert rate_after(policy, []) == 20
    policy.measure([[20, 22, 0, 0]])
    choice = policy.select()
    assert (choice.beam[0], choice.rate_index[0]) == (1, 22)  # 15 dB


@pytest.mark.parametrize(("beams", "handover_slots"), [([4], 0), ([2, 2], 0), ([2, 2], 5)])
@pytest.mark.parametrize("told", ["loud", "weak", "not at all"])
def test_it_leaves_a_dead_link_whatever_the_reports_say(beams, handover_slots, told):
    policy, acks = create(beams=beams, handover_slots=handover_slots), []
    for slot in range(1500):
        if slot % 40 == 0:
            policy.measure([[25, 20, 10, {"loud": 12, "weak": -20}.get(told, NOTHING)]])
        choice = policy.select()
        acks.append(choice.beam[0] == (0 if slot < 100 else 3) and choice.rate_index[0] <= 15)
        policy.update(choice, acks[-1:])
    assert np.mean(acks[900:]) > 0.7
