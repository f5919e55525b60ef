"""Fades that last, late ACKs, and reports on the beam in use."""

import numpy as np
import pytest
from scipy.special import j0

from bs_emulator.air.beams import decibels
from bs_emulator.air.world import World
from bs_emulator.radios.emulated import EmulatedRadio
from bs_emulator.radios.rate_controlled import RateControlled
from bs_emulator.rate_control.links import Links, LinkSettings
from controller.problem import Problem
from controller.records import ASSIGNED_ROW, Action
from satcts import Assignment, InputError, Measurement, Report
from satcts._experiments.simulator import Simulator
from tests.support import trace_scenario

UES = 12


def setup_of(folder, **tables):
    """Every UE has 10 dB on beam 0 of both stations, and 4 dB on their others."""
    snr_db = np.full((1, UES, 2, UES), 4.0)
    snr_db[..., 0] = 10
    return trace_scenario(folder, snr_db).changed(**tables).open()


def correlation(series, lag):
    return np.corrcoef(series[lag:].ravel(), series[:-lag].ravel())[0, 1]


def fades_db(world, slots=3000):
    """[slot, UE, station, beam], less the unfaded SNR."""
    snr_db = decibels(np.array([world.snr(slot) for slot in range(1, slots)])).reshape(
        -1, UES, 2, UES
    )
    return snr_db - np.where(np.arange(UES), 4, 10)


def test_a_lognormal_fade_has_its_depth_and_time_and_is_alike_on_all_beams(tmp_path):
    fades = fades_db(setup_of(tmp_path, fades={"sd_db": 3, "coherence_slots": 20}).world())
    assert np.ptp(fades, axis=3).max() < 1e-4
    assert (fades.mean(), fades.std()) == pytest.approx((0, 3), abs=0.15)
    lags = np.array([5, 20, 60])
    assert [correlation(fades[..., 0], n) for n in lags] == pytest.approx(
        np.exp(-lags / 20), abs=0.04
    )
    assert abs(np.corrcoef(fades[:, :, 0, 0].ravel(), fades[:, :, 1, 0].ravel())[0, 1]) < 0.08


def test_a_rayleigh_fade_follows_clarkes_model(tmp_path):
    world = setup_of(tmp_path, fades={"model": "rayleigh", "coherence_slots": 20}).world()
    power, lags = 10 ** (fades_db(world)[..., 0] / 10), np.array([5, 10, 18])
    assert (power.mean(), (power < 0.1).mean()) == pytest.approx((1, 0.095), rel=0.1)
    expected = j0(2 * np.pi * 0.423 * lags / 20) ** 2
    assert [correlation(power, lag) for lag in lags] == pytest.approx(expected, abs=0.04)
    assert not np.allclose(world.snr(7), world.seeded(2).snr(7))
    with pytest.raises(InputError, match="sd_db goes with lognormal"):
        setup_of(tmp_path, fades={"model": "rayleigh", "sd_db": 1})


def station(setup, name):
    def world_of(ues):
        return World(setup.source, ues, [name], setup.scenario.air, setup.network)

    return EmulatedRadio(setup.network.ues, world_of)


def rows_of(setup, name):
    rate = setup.network.rates[12]
    ues = enumerate(setup.network.ues)
    return [Assignment(ue=ue, station=name, beam=n, rate=rate, rate_index=12) for n, ue in ues]


def test_acks_and_reports_come_late_and_each_ue_has_its_offset(tmp_path):
    setup = setup_of(tmp_path, radio={"ack_delay_slots": 8}, serving_reports={"every_slots": 5})
    name = setup.network.stations[0].id
    radio, rows, levels = station(setup, name), rows_of(setup, name), {}
    for slot in range(1, 1001):
        events = radio.transmit(slot, rows)
        results = [each.slot for each in events if isinstance(each, Report)]
        reports = [each for each in events if isinstance(each, Measurement)]
        assert results == [slot - 8] * UES * (slot > 8)
        assert [(m.slot, m.kind) for m in reports] == [(slot - 4, "serving")] * UES * (
            slot % 5 == 0
        )
        for each in reports:
            levels.setdefault(each.ue, []).append(each.snr_db - (4 if each.beam else 10))
    errors = np.array([*levels.values()])
    assert not (errors % 2).any()
    assert errors.std(axis=1).mean() == pytest.approx(1.15, abs=0.06)
    assert 1.5 < abs(errors.mean(axis=1)).max() < 3.2


def test_the_simulator_sends_just_what_an_emulated_station_does(tmp_path):
    setup = setup_of(tmp_path, radio={"ack_delay_slots": 3}, serving_reports={}, fades={})
    name, network = setup.network.stations[0].id, setup.network
    (links := Links("bayes")).settings = LinkSettings(tuple(network.rates))
    radio, rows = RateControlled(station(setup, name), links), rows_of(setup, name)
    events = [each for slot in range(1, 104) for each in radio.transmit(slot, rows)]
    live = [(each.rate_index, each.outcome == "ack") for each in events if isinstance(each, Report)]
    (simulator := Simulator(setup.world(), Problem.of(network), 1, 100, "bayes")).reset()
    packed = b"".join(ASSIGNED_ROW.pack(n, n, 12) for n in range(UES))
    results = simulator.step(Action(1, "", packed)).results
    sent = [
        pair for c, acks in simulator.transmissions for pair in zip(c.rate_index, acks, strict=True)
    ]
    assert sent == live
    assert len({mcs for mcs, _ in live}) > 8
    assert results["adapted"].all()
    assert (results["rate"] * results["acks"]).sum() == sum(mcs * ack for mcs, ack in live)
    assert results["sent"].sum() == 100 * UES
