import json
import pickle

import numpy as np
import pytest

from bs_emulator.channels import CITY, open_source
from bs_emulator.channels.choice import choose_ues
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError
from tests.channels.layouts import opened, save

RADIO = RadioModel()
H = np.random.default_rng(1).normal(size=(5, 2, 64, 2)) @ [1, 1j]


def read(path, **options):
    channels = Channels(path=path, **options)
    source = open_source(channels, RADIO)
    rows = np.array([source.ue_index(ue) for ue in choose_ues(source, channels)])
    return np.stack([source.links(rows, b, RADIO).vectors for b in range(len(source.stations))], 1)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat", "v73.mat"])
def test_one_array_under_any_name(tmp_path, name):
    assert (read(save(tmp_path / name, anything=H)) == H).all()


def test_several_arrays_or_doubtful_axes_name_the_option(tmp_path):
    several = save(tmp_path / "h.mat", a=H, b=2 * H, frequency=np.array(28e9))
    with pytest.raises(InputError, match="--variable"):
        read(several)
    assert (read(several, variable="b") == 2 * H).all()
    reversed_axes = save(tmp_path / "h.npy", h=H.T)
    with pytest.raises(InputError, match="--axes"):
        read(reversed_axes)
    assert (read(reversed_axes, axes="antenna,station,ue") == H).all()
    assert (read(save(tmp_path / "one.npy", h=H[:, 0]), axes="ue,antenna") == H[:, :1]).all()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "raw.npy"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = Trap(tmp_path / "sprung")
    path = save(tmp_path / name, h=np.array([trap], object))
    if name == "raw.npy":
        path.write_bytes(pickle.dumps(trap))
    with pytest.raises(InputError, match=r"pickle|Python objects"):
        read(path)
    assert not trap.path.exists()


def test_a_damaged_class_does_not_round_the_numbers(tmp_path):
    path = save(tmp_path / "p.mat", p=np.full((2, 8), 12.5))
    data, class_at, int32 = bytearray(path.read_bytes()), 144, 12
    data[class_at] = int32
    path.write_bytes(data)
    with pytest.raises(InputError, match="holds fractions"):
        opened(path, axes="time,beam", unit="db").world()


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat", "v73.mat"])
def test_damaged_and_non_finite_files(tmp_path, name):
    path = save(tmp_path / name, h=H * np.nan)
    with pytest.raises(InputError, match="bs1 to ue1 holds NaN"):
        read(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match=name):
        read(path)


def test_a_folder_of_links(tmp_path):
    for ue, station in np.ndindex(5, 2):
        save(tmp_path / f"h_U{5 * ue + 1}_B{station + 1}.mat", unnamed=H[ue, station, :, None])
    assert (read(tmp_path) == H).all()
    (tmp_path / "h_U6_B2.mat").unlink()
    with pytest.raises(InputError, match=r"lacks h_U6_B2\.mat"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".npy"])
def test_deepmimo_with_other_ids_and_stations_that_also_receive(tmp_path, suffix):
    sets = [
        {"id": 2, "is_tx": True, "is_rx": True, "num_points": 2},
        {"id": 4, "is_tx": True, "is_rx": True, "num_points": 1},
        {"id": 7, "is_tx": False, "is_rx": True, "num_points": 100},
    ]
    (tmp_path / "params.json").write_text(json.dumps({"txrx_sets": dict(enumerate(sets))}))
    for old, new in (
        ("t001_tx000", "t002_tx000"),
        ("t002_tx000", "t002_tx001"),
        ("t003_tx000", "t004_tx000"),
    ):
        for path in CITY.glob(f"*_{old}_r000.npz"):
            with np.load(path) as arrays:
                save(tmp_path / f"{arrays.files[0]}_{new}_r007{suffix}", **arrays)
    assert (read(tmp_path) == read(CITY)).all()


def test_choosing_ues_and_paths():
    everyone, positions = read(CITY), open_source(Channels(), RADIO).ue_positions()
    assert (read(CITY, ue_indices=[40, 3]) == everyone[[39, 2]]).all()
    assert (read(CITY, near=[(positions[17, :2] + 0.1).tolist()]) == everyone[[17]]).all()
    assert (read(CITY, ues=4, spread=True) == everyone[::25]).all()
    with np.load(CITY / "power_t001_tx000_r000.npz") as arrays:
        strongest = np.nan_to_num(10 ** (np.fmax.reduce(arrays["power"], axis=1) / 20))
    assert np.abs(read(CITY, paths=1)[:, 0, 9]) == pytest.approx(strongest, rel=1e-5)
    with pytest.raises(InputError, match="have 100 UEs"):
        read(CITY, ues=101)


def test_deepmimo_gives_the_reference_channels(data):
    expected = np.load(data / "etoile_28_channels.npy")
    error = np.linalg.norm(read(data / "etoile_28") - expected, axis=2)
    assert (error <= 1e-4 * np.linalg.norm(expected, axis=2)).all()
