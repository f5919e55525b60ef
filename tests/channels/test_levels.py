"""Levels, fading and sense, whatever the layout."""

import numpy as np
import pytest

from satcts._scenario import Scenario
from shared.errors import InputError
from tests.channels.layouts import notes, opened, rays, save, snr_db, vectors_of

POWERS = np.random.default_rng(3).uniform(5, 30, (5, 3, 2, 8))
AS_POWERS = {"axes": "time,ue,station,beam", "unit": "db"}
H = vectors_of(rays(6))[1:]


@pytest.mark.parametrize(("array", "options"), [(POWERS, AS_POWERS), (H, {"axes": "ue,antenna"})])
def test_the_level_is_shifted_or_set(tmp_path, array, options):
    plain = snr_db(path := save(tmp_path / "a.npy", a=array), **options)
    assert snr_db(path, offset_db=27.09, **options) == pytest.approx(plain + 27.09)
    levelled = snr_db(path, median_snr_db=15, **options)
    assert np.median(levelled.max(axis=2)) == pytest.approx(15)
    assert np.ptp(levelled - plain) == pytest.approx(0, abs=1e-9)


def test_one_way_to_set_the_level_replaces_the_other():
    scenario = Scenario().changed(channels={"offset_db": 3}).changed(channels={"median_snr_db": 9})
    assert (scenario.channels.offset_db, scenario.channels.median_snr_db) == (None, 9)
    with pytest.raises(InputError, match="in one way"):
        Scenario().changed(channels={"offset_db": 3, "median_snr_db": 9})


@pytest.mark.parametrize("radio", [{}, {"fading": "jitter"}, {"jitter_beams": 2}])
def test_a_measurement_fades_only_if_asked_to(tmp_path, radio):
    setup = opened(save(tmp_path / "a.npy", a=POWERS), radio, **AS_POWERS)
    world = setup.world()
    heard = {world.faded_snr(slot, np.array([3, 3, 3]))[0] for slot in range(1, 30)}
    assert (len(heard) > 1) == bool(radio) == ("across a gap" in " ".join(setup.notes()))


@pytest.mark.parametrize(
    ("array", "options", "said"),
    [
        (POWERS, AS_POWERS | {"unit": "dbm"}, ["which no radio has", "use --unit db."]),
        (POWERS - 92, AS_POWERS, ["No UE is in reach", "use --unit dbm"]),
        (POWERS / 30, AS_POWERS, ["No UE is in reach", "use --unit linear"]),
        (POWERS / 30, AS_POWERS | {"unit": "linear"}, ["No UE is in reach", "--median-snr-db"]),
        (POWERS, AS_POWERS | {"offset_db": 60}, ["which no radio has", "offset of +60.00"]),
        (H * 1e5, {"axes": "ue,antenna"}, ["which no radio has", "normalised"]),
        (H[..., None] / 1e4, {"axes": "ue,antenna,subcarrier"}, ["No UE is in reach", "27.09"]),
        (H * np.eye(5, 1), {"axes": "ue,antenna"}, ["Most UEs", "ue2, ue3, ue4, ue5"]),
    ],
)
def test_nonsense_is_named_with_its_likely_cause(tmp_path, array, options, said):
    last = opened(save(tmp_path / "a.npy", a=array), **options).notes()[-1]
    assert all(part in last for part in said), last


def test_sound_channels_get_no_note(tmp_path):
    assert not Scenario().open().notes()
    assert not notes(path := save(tmp_path / "a.npy", a=POWERS), slots_per_sweep=20, **AS_POWERS)
    assert "no times, so a sweep lasts 100 slots" in notes(path, **AS_POWERS)
