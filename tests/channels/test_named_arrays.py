import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bs_emulator.channels.files import stored
from bs_emulator.channels.files.arrays import Arrays
from shared.errors import InputError
from tests.channels.layouts import GAIN_DB, notes, opened, save, snr_db, snr_db_of

RNG = np.random.default_rng(2)
# [UE, rx antenna, station, antenna, path or subcarrier, time]
H = RNG.normal(size=(3, 2, 2, 16, 5, 4, 2)) @ [1e-6, 1e-6j]
POWERS = RNG.uniform(5, 30, (6, 9))
FORMS = ["a.npy", "a.npz", "packed.npz", "a.mat", "packed.mat", "v73.mat"]


@pytest.mark.parametrize("name", FORMS)
def test_any_part_is_read_as_numpy_would_index_it(tmp_path, monkeypatch, name):
    @settings(max_examples=15)
    @given(st.data(), st.lists(st.integers(1, 5), min_size=2, max_size=4), st.integers(1, 30))
    def check(data, shape, piece):
        monkeypatch.setattr(stored, "PIECE", piece)
        array = np.arange(np.prod(shape)).reshape(shape) * data.draw(st.sampled_from([1, 1j, 0.5]))
        array = array.copy(order=data.draw(st.sampled_from("CF")))
        (found,) = Arrays(save(tmp_path / name, a=array)).values()
        picks, expected = {}, array
        for axis in data.draw(st.sets(st.integers(0, len(shape) - 1))):
            indices = st.lists(st.integers(0, shape[axis] - 1), min_size=1, max_size=4)
            picks[axis] = np.array(data.draw(indices))
            expected = expected.take(picks[axis], axis)
        assert np.array_equal(found.take(picks), expected)
        marked = np.unique(np.nonzero(abs(array) % 7 == 3)[1])
        assert np.array_equal(found.where_any(1, lambda a: abs(a) % 7 == 3, {}), marked)

    check()


@pytest.mark.parametrize(
    ("array", "axes", "vectors"),
    [
        (H, "ue,rx_antenna,station,antenna,path,time", H[:, 0].sum(3)),
        (H.swapaxes(4, 5), "ue,rx_antenna,station,antenna,time,subcarrier", H[:, 0, :, :, 2]),
        (H[:, :1, :1, :, :, :1], "UE, Antennas, Paths", H[:, 0, :1, :, :, :1].sum(3)),
        (H[0, 0, 0].T, "time,path,antenna", H[:1, 0, :1].sum(3)),
    ],
)
def test_gains_with_any_axes(tmp_path, array, axes, vectors):
    by_step = snr_db_of(np.moveaxis(vectors, 3, 0))  # [step, UE, station, beam]
    expected = by_step.reshape(*by_step.shape[:2], -1)
    assert snr_db(save(tmp_path / "h.npy", h=array), axes=axes) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("unit", "array"), [("db", POWERS), ("dbm", POWERS - 92.0103), ("linear", 10 ** (POWERS / 10))]
)
def test_powers_in_any_unit(tmp_path, unit, array):
    path = save(tmp_path / "p.mat", rssi=array.T)
    assert snr_db(path, axes="beam,time", unit=unit)[:, 0] == pytest.approx(POWERS, abs=1e-3)


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        ({"p": POWERS}, {}, "--axes time,beam --unit db"),
        ({"p": POWERS - 92}, {}, "--axes time,beam --unit dbm"),
        ({"p": abs(H[:, 0, :, :, 0, 0])}, {"unit": "db"}, "--axes time,ue,beam --unit linear"),
        ({"p": POWERS}, {"axes": "time,beam"}, "--unit dbm"),
        ({"p": -POWERS}, {"axes": "time,beam", "unit": "linear"}, "never negative"),
        ({"p": 1e3 * POWERS}, {"axes": "time,beam", "unit": "db"}, "--unit linear"),
        ({"p": 1j * POWERS}, {"axes": "time,beam", "unit": "db"}, "is complex"),
        ({"p": POWERS}, {"axes": "time,bean"}, "did you mean 'beam'"),
        ({"p": POWERS}, {"axes": "time,ue"}, "either antenna"),
        ({"p": POWERS}, {"axes": "beam,beam"}, "twice"),
        ({"p": POWERS}, {"axes": "time,ue,beam"}, r"shape \(6, 9\)"),
        ({"h": 1j * POWERS}, {"axes": "ue,antenna", "unit": "db"}, "measured powers only"),
        ({"level": POWERS, "h": np.ones((6, 9, 64)) * 1j}, {}, "--variable"),
        ({"snr_db": np.ones((1, 2, 1, 4)), "h": np.ones((2, 1, 64)) * 1j}, {}, "--variable"),
        ({"h": np.ones((100, 64, 64)) * 1j}, {}, "in doubt"),
        ({"h": np.ones((20, 8, 512)) * 1j}, {}, "in doubt"),
        ({"h": H}, {}, "ue,rx_antenna,station,antenna,path,time"),
    ],
)
def test_nothing_is_guessed(tmp_path, arrays, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(save(tmp_path / "a.npz", **arrays), **options).world()


def test_what_lies_beside_the_channels_is_passed_over_with_a_word(tmp_path):
    h = H[:, 0, :, :, 0, 0]
    path = save(tmp_path / "a.mat", h=h, ue_pos=np.ones((3, 3)), snr_db=np.array(20.0))
    assert snr_db(path)[0] == pytest.approx(snr_db_of(h).reshape(3, -1), abs=1e-3)
    assert "h is read" in notes(path)
    assert "read as [UE, station, antenna]" in notes(path)


def test_axes_tell_powers_from_the_complex_array_beside_them(tmp_path):
    path = save(tmp_path / "a.mat", rssi=POWERS, h=np.ones((6, 9, 64)) * 1j)
    assert snr_db(path, axes="time,beam", unit="db")[:, 0] == pytest.approx(POWERS)


@pytest.mark.parametrize("name", ["packed.mat", "a.npz"])
def test_a_flipped_bit_among_other_ues_is_noticed(tmp_path, name):
    data = bytearray(save(path := tmp_path / name, p=RNG.uniform(5, 30, (200, 90))).read_bytes())
    data[len(data) * 3 // 4] ^= 4
    path.write_bytes(data)
    with pytest.raises(InputError, match="cannot read"):
        opened(path, axes="ue,beam", unit="db", ues=1).world()


def test_a_trace_saved_by_matlab_keeps_its_codebook(tmp_path):
    path = save(tmp_path / "t.mat", snr_db=POWERS[:, None, None], codebook="grid", columns=3)
    (station,) = opened(path).network.stations
    assert (station.codebook, station.columns) == ("grid", 3)


@pytest.mark.parametrize(
    ("axes", "order", "is_by_column"),
    [
        ("ue,rx_antenna,station,antenna,path,time", None, True),
        ("ue,rx_antenna,station,antenna,path,time", "rows", False),
        ("antenna", "columns", True),
        ("antenna", None, False),
    ],
)
def test_a_planar_array_in_either_order(tmp_path, axes, order, is_by_column):
    """A ray from the right and above is in the beam that points there, with all 32 antennas."""
    row, column = np.divmod(np.arange(32), 8)
    if is_by_column:
        column, from_top = np.divmod(np.arange(32), 4)
        row = 3 - from_top
    h = 1e-6 * np.exp(1j * np.pi * (0.25 * column + 0.5 * row)).reshape(1, 1, 1, 32, 1, 1)
    radio = {"antennas": 32, "antenna_rows": 4, "beams": 32, "beam_rows": 4}
    options = {"axes": axes, "antenna_order": order, "radio": radio}
    levels = snr_db(path := save(tmp_path / "h.npy", h=h), **options)[0, 0]
    assert levels.argmax() == 3 * 8 + 5
    assert levels.max() == pytest.approx(GAIN_DB - 120 + 10 * np.log10(32), abs=1e-3)
    assert ("--antenna-order" in notes(path, **options)) == (order is None)


@pytest.mark.parametrize("paths", [1, 3])
def test_one_path_may_be_deepmimos_one_subcarrier(tmp_path, paths):
    path = save(tmp_path / "h.npy", h=H[:, :1, 0, :, :paths, 0])
    assert ("--offset-db 27.09" in notes(path, axes="ue,rx_antenna,antenna,path")) == (paths == 1)
