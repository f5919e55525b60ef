import numpy as np
import pytest

from bs_emulator.air.world import World
from bs_emulator.settings import RadioModel
from satcts._experiments.scorecard import first_optimum
from satcts._scenario import Scenario


def world(events=(), **tables):
    return Scenario.model_validate(tables | {"events": list(events)}).open().world()


def test_the_noise_floor():
    assert RadioModel().noise_dbm == pytest.approx(-92.01, abs=0.005)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("fading", ["jitter", "gaussian"])
def test_psi_is_the_share_of_acks(fading, shuffle):
    air = world(radio={"fading": fading, "shuffle_beams": shuffle})
    psi = (air.expected_throughput(1) / [6, 8, 12]).reshape(15, -1)
    arms = np.abs(psi - np.linspace(0.1, 0.9, 15)[:, None]).argmin(axis=1)
    wanted, slots = psi[range(15), arms], 5000
    assert ((wanted > 0.05) & (wanted < 0.95)).sum() >= 8
    shares = np.mean([air.acks(slot, *np.divmod(arms, 3)) for slot in range(1, slots + 1)], axis=0)
    assert (np.abs(shares - wanted) <= 4 * np.sqrt(wanted * (1 - wanted) / slots) + 1e-9).all()


def test_gaussian_psi_is_that_of_perturbing_every_antenna():
    setup = Scenario().changed(radio={"fading": "gaussian"}).open()
    psi = setup.world().expected_throughput(1)[0, :120, 2] / 12
    beam, radio = np.abs(psi - 0.5).argmin(), setup.scenario.radio
    h, rng = setup.source.vectors(np.array([0]), 0, radio)[0, 0], np.random.default_rng(1)
    noise = rng.normal(size=(20_000, 64, 2)) @ [1, 1j] * np.sqrt(0.05 * np.mean(np.abs(h) ** 2))
    f = np.exp(1j * np.pi * np.arange(64) * (-1 + 2 * beam / 120)) / 8
    snr = 10 ** ((50 + 92.01) / 10) * np.abs((h + noise).conj() @ f) ** 2
    assert np.mean(snr >= 2**12 - 1) == pytest.approx(psi[beam], abs=0.015)


@pytest.mark.parametrize("fading", ["jitter", "gaussian"])
def test_a_draw_depends_only_on_seed_slot_ue_and_station(fading):
    setup = Scenario().changed(radio={"fading": fading}).open()
    whole = setup.world().seeded(7)
    part = World(setup.source, ["ue5"], ["bs2"], setup.scenario.air, setup.network)

    def heard(air, ue, beam, slots):
        return {slot: air.faded_snr(slot, np.full(len(air.ues), beam))[ue] for slot in slots}

    everything = heard(whole, 4, 128, range(1, 300))
    assert heard(part.seeded(7), 0, 8, range(299, 0, -1)) == everything
    assert heard(part.seeded(8), 0, 8, range(1, 300)) != everything


def test_events_change_the_channel_when_they_say():
    still = world(channels={"ues": 20}).snr(1)
    air = world(
        [
            {"kind": "jump", "slot": 10, "ues": ["ue1"], "to": ["ue20"]},
            {"kind": "blockage", "slot": 20, "until": 30, "ues": ["ue5"], "stations": ["bs2"]},
            {"kind": "drift", "slot": 1, "until": 1001, "ues": ["ue9"], "beams_per_1000_slots": 3},
        ]
    )
    assert (air.snr(9) == still[:15]).all()
    assert (air.snr(10)[0] == still[19]).all()
    assert air.snr(29)[4] == pytest.approx(still[4] * np.repeat([1, 1e-3, 1], 120))
    assert (air.snr(30)[4] == still[4]).all()
    assert air.snr(5000)[8, :120] == pytest.approx(np.roll(still[8, :120], 3))
    assert air.expected_throughput(5000)[8].argmax() != air.expected_throughput(1)[8].argmax()


def test_a_generated_path_points_at_its_ue():
    # cos θ = 0.5 is beam 90 of 120.
    generate = {"stations": [[0, 0, 0]], "ues": [[86.6, 50, 0]], "paths": 1}
    assert world(channels={"generate": generate}).snr(1).argmax() == 90


@pytest.mark.parametrize(
    ("name", "ues", "fading", "optimum"),
    [
        ("paper_12ue", None, "jitter", 8.6326),
        ("paper_12ue", None, "gaussian", 11.6667),
        ("etoile_28", 15, "jitter", 11.1216),
        ("etoile_28", None, "jitter", 10.5635),
        ("etoile_28_channels.npy", 50, "jitter", 10.8081),
    ],
)
def test_the_reference_optima(data, name, ues, fading, optimum):
    setup = (
        Scenario()
        .changed(channels={"path": data / name, "ues": ues}, radio={"fading": fading})
        .open()
    )
    assert first_optimum(setup.world(), setup.network) == pytest.approx(optimum, abs=5e-5)
