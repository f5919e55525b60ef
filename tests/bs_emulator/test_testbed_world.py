"""Soft errors, interference, movement, traces, traffic and sweeps."""

import csv
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import norm

from bs_emulator.air.beams import decibels
from bs_emulator.radios.emulated import EmulatedRadio
from controller.problem import Problem
from satcts import Assignment, InputError
from satcts._experiments.optimum import Oracle
from satcts._experiments.scorecard import Scorecard
from satcts._scenario import Scenario
from shared.rates import RATE_TABLES, snr_at_half_db
from tests.support import trace_scenario

NR = RATE_TABLES["nr-64qam"]
ROAD = {"generate": {"stations": [[0, 0, 0]], "ues": [[20, -20, 0]], "paths": 1}}


def opened(**tables):
    return Scenario.model_validate(tables).open()


def test_the_error_thresholds_are_those_of_the_reference_table(data):
    with (data / "field/mcs.csv").open() as file:
        wanted = [float(row["snr_at_half_db"]) for row in csv.DictReader(file)]
    assert [snr_at_half_db(rate) for rate in NR] == pytest.approx(wanted)


def test_a_soft_curve_is_a_normal_one_round_its_threshold(tmp_path):
    world = trace_scenario(tmp_path, [[[[12.43]]]]).open().world()
    assert world.expected_throughput(1)[0, 0, 20] == pytest.approx(NR[20] * norm.cdf(1))


@pytest.mark.parametrize("fading", ["none", "jitter", "gaussian"])
def test_psi_is_the_share_of_acks_under_soft_errors_and_interference(fading):
    radio = {"fading": fading, "errors": "soft", "interference": True, "power_dbm": 20}
    world = opened(radio=radio, network={"rates": "nr-64qam"}, channels={"ues": 6}).world()
    beam, slots = world.snr(1).argmax(axis=1), 2000
    psi = np.array([world.throughput(1, beam, np.full(6, n)) / NR[n] for n in range(29)])
    rate = np.abs(psi - 0.5).argmin(axis=0)
    wanted = psi[rate, range(6)]
    assert (np.abs(wanted - 0.5) < 0.3).sum() >= 3
    shares = np.mean([world.acks(slot, beam, rate) for slot in range(1, slots + 1)], axis=0)
    assert (np.abs(shares - wanted) <= 4 * np.sqrt(wanted * (1 - wanted) / slots) + 1e-3).all()


def test_a_ue_hears_each_other_beam_at_that_beams_snr_for_it(tmp_path):
    levels = [[[[20, 10]], [[0, 30]]]]
    world = trace_scenario(tmp_path, levels, radio={"interference": True}).open().world()
    assert world.noise_rise(1, np.array([0, 1])) == pytest.approx([11, 2])
    assert world.noise_rise(1, np.array([0, -1]))[0] == 1


def test_under_interference_no_single_change_beats_the_oracle(tmp_path):
    levels = np.random.default_rng(4).uniform(-10, 20, (1, 3, 1, 6))
    setup = trace_scenario(tmp_path, levels, radio={"interference": True}).open()
    world, options = setup.world(), np.array(list(permutations(range(6), 3)))
    g = np.max([world.throughput(1, options, np.full(options.shape, n)) for n in range(29)], 0)
    g, found = g.mean(axis=1), Oracle(world, Problem.of(setup.network)).throughput(1)
    chosen = options[np.abs(g - found).argmin()]
    assert g[(options != chosen).sum(axis=1) <= 1].max() == pytest.approx(found)


def test_a_car_turns_its_beam_smoothly_and_comes_back():
    move = {"kind": "move", "ues": ["ue1"], "path": [[20, 20]], "speed_mps": 20}
    world = opened(channels=ROAD, radio={"antennas": 16}, events=[move]).world()
    assert world.snr(1) == pytest.approx(
        opened(channels=ROAD, radio={"antennas": 16}).world().snr(1)
    )
    snr_db = np.array([decibels(world.snr(slot)[0]) for slot in range(1, 2002)])
    y = np.linspace(-20, 20, 2001)
    assert snr_db.argmax(axis=1) == pytest.approx(60 + 60 * y / np.hypot(20, y), abs=0.6)
    assert np.abs(np.diff(snr_db.max(axis=1))).max() < 0.5
    assert decibels(world.snr(3001)[0]) == pytest.approx(snr_db[1000], abs=1e-3)


def test_a_ue_walks_through_the_ray_traced_city_to_another_ues_channel():
    setup = opened(channels={"ue_indices": [5, 7]})
    there = setup.source.ue_positions()[6].tolist()
    move = {"kind": "move", "ues": ["ue5"], "path": [there], "speed_mps": 10}
    world = opened(channels={"ue_indices": [5, 7]}, events=[move]).world()
    slots = 1 + round(100 * np.linalg.norm(setup.source.ue_positions()[4] - there))
    arrived, native = decibels(world.snr(slots))
    assert arrived[native.argmax()] == pytest.approx(native.max(), abs=1.5)
    assert arrived.argmax() == native.argmax() != world.snr(1)[0].argmax()


def test_a_trace_is_interpolated_in_db_and_loops(tmp_path):
    scenario = trace_scenario(tmp_path, [[[[0]]], [[[10]]]], slots_per_step=10)
    for interpolate, wanted in ((True, [0, 5, 10, 10, 0]), (False, [0, 0, 10, 10, 0])):
        world = scenario.changed(channels={"interpolate": interpolate}).open().world()
        levels = [decibels(world.snr(slot))[0, 0] for slot in (1, 6, 11, 20, 21)]
        assert levels == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("levels", "more", "cause"),
    [
        (np.zeros((2, 3, 4)), {}, "--axes time,ue,beam --unit"),
        (np.full((1, 1, 1, 2), 1e4), {}, "must be in dB"),
        (np.zeros((1, 1, 1, 2)), {"slots_per_step": 0.5}, "one whole number"),
        (np.zeros((1, 1, 1, 2)), {"codebook": "ring"}, "line, grid, unordered"),
        (np.zeros((1, 1, 1, 2)), {"codebook": "grid"}, "columns"),
    ],
)
def test_a_bad_trace_is_refused_with_its_cause(tmp_path, levels, more, cause):
    with pytest.raises(InputError, match=cause):
        trace_scenario(tmp_path, levels, **more).open().world()


def test_a_path_needs_channels_with_positions_near_it(tmp_path):
    move = {"kind": "move", "ues": ["ue1"], "path": [[5000, 0]]}
    with pytest.raises(InputError, match="from the nearest traced point"):
        opened(events=[move]).world()
    channels = trace_scenario(tmp_path, [[[[0]]]]).channels
    with pytest.raises(InputError, match="needs channels with positions"):
        opened(events=[move], channels=channels).world()


def test_traffic_comes_in_bursts_and_only_busy_ues_are_scored():
    setup = opened(traffic={"busy_slots": 10, "idle_slots": 30}, radio={"fading": "none"})
    world = setup.world()
    busy = np.array([world.busy(slot) for slot in range(1, 4001)])
    assert busy.mean() == pytest.approx(0.25, abs=0.03)
    assert busy.sum() / (busy[1:] > busy[:-1]).sum() == pytest.approx(10, rel=0.15)
    card, best = Scorecard(world, Problem.of(setup.network)), world.expected_throughput(1)
    beam = best.max(axis=2).argmax(axis=1)
    rows = beam, best[range(15), beam].argmax(axis=1), np.ones(15, bool)
    card.add(*(np.tile(row, (100, 1)) for row in rows))
    assert card.earned == pytest.approx(busy[:100].sum(axis=0) * best.max(axis=(1, 2)))


def test_a_sweep_reports_the_strongest_few_with_noise_and_costs_air_time(tmp_path):
    sweeps = {"every_slots": 20, "strongest": 2, "offset_db": 5}
    setup = trace_scenario(tmp_path, [[[[0, 40, 20, -5]]]], sweeps=sweeps).open()
    world = setup.world()
    reports = np.array([world.sweep(slot)[0] for slot in range(1, 10_000, 20)])
    assert world.sweep(2) is None
    assert np.isnan(reports[:, [0, 3]]).all()
    assert reports[:, 1:3].mean(axis=0) == pytest.approx([45, 25], abs=0.25)
    assert reports[:, 1].std() == pytest.approx(1.53, abs=0.15)
    card = Scorecard(world, Problem.of(setup.network))
    card.add(np.array([[1]]), np.array([[28]]), np.array([[True]]))
    assert card.earned / card.possible == pytest.approx(1 - 2.28 / 20)


@pytest.mark.parametrize("fading", ["jitter", "gaussian", "none"])
@pytest.mark.parametrize("errors", ["hard", "soft"])
def test_outcomes_worked_out_ahead_are_those_of_each_slot(fading, errors):
    turn = {"kind": "drift", "ues": ["ue1"], "slot": 150, "until": 200, "beams_per_1000_slots": 90}
    tables = {"channels": {"ues": 3, "stations": [1]}, "events": [turn]}
    world = opened(radio={"fading": fading, "errors": errors}, **tables).world()
    radio, best = EmulatedRadio(world.ues, lambda _: world.seeded(1)), world.snr(1).argmax(axis=1)
    truth, seen, rows = world.seeded(1), set(), ()
    for slot in [*range(1, 300), 299, 500, 20]:
        beam = (best + slot // 140 * 2) % world.beams[0]
        fresh = tuple(
            Assignment(ue=ue, station="bs1", beam=b, rate=8, rate_index=1)
            for ue, b in zip(world.ues, beam.tolist(), strict=True)
        )
        rows = rows if fresh == rows else fresh
        acks = [report.outcome == "ack" for report in radio.transmit(slot, rows)]
        assert acks == truth.acks(slot, beam, np.ones(3, int)).tolist()
        seen.update(acks)
    assert seen == {True, False}
