import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from bs_emulator.channels.files import stored, text
from satcts._scenario_file import load_scenario
from shared.errors import InputError
from tests.channels import layouts
from tests.channels.layouts import opened, rays, save


@pytest.mark.parametrize(
    "name", ["a.csv", "qdOutput.json", "Tx0Rx1.txt", "a.npy", "a.mat", "a.toml"]
)
def test_a_file_past_the_limit_is_refused_unread(tmp_path, name):
    with (path := tmp_path / name).open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match=r"10\.0 GB, over the limit"):
        (load_scenario if name == "a.toml" else opened)(path)


def test_so_is_an_array_that_would_unpack_past_it(tmp_path):
    header = io.BytesIO()
    shape = {"descr": "<c8", "fortran_order": False, "shape": (10**8, 3, 64)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(path := tmp_path / "h.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    with pytest.raises(InputError, match=r"153\.6 GB, over the limit"):
        opened(path)


def _table(folder, scale, header, row):
    rows = (row.format(time=time, ue=ue) for time in range(100) for ue in range(5 * scale))
    (path := folder / "log.csv").write_text("\n".join([header, *rows]))
    return path


def _array(name):
    return lambda folder, scale: save(folder / name, h=np.full((100 * scale, 2, 64), 1e-6j))


WRITERS = {name: _array(name) for name in ("a.npy", "packed.npz", "packed.mat", "v73.mat")} | {
    "v3": lambda folder, scale: layouts.v3(folder, rays(1, 30 * scale), 1000),
    "v4": lambda folder, scale: layouts.v4(folder, rays(1000 * scale)),
    "qd": lambda folder, scale: layouts.qd(folder, rays(20, 3 * scale), "json"),
    "long": lambda *at: _table(*at, "time,ue,station,beam,snr_db", "{time},{ue},1,0,20"),
    "wide": lambda *at: _table(*at, "time,ue,b0 dB,b1 dB", "{time},{ue},20,21"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_memory_follows_the_chosen_ues(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(stored, "PIECE", 2048)
    monkeypatch.setattr(text, "_PIECE_BYTES", 2048)
    peaks = []
    for run, scale in enumerate((1, 1, 10)):  # The first run loads what is imported late.
        (folder := tmp_path / str(run)).mkdir()
        path = WRITERS[kind](folder, scale)
        tracemalloc.start()
        try:
            opened(path, {"beams": 8}, ue_indices=[2, 3]).notes()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,ue,station,beam,snr_db", lambda n: f"{n},{n % 15},1,{16383 * (n == 3)},5"),
        ("time,ue,station,b0 dB,b1 dB", lambda n: f"{n},{n % 250},{n % 251},5,3"),
    ],
    ids=["long", "wide"],
)
def test_a_small_table_that_would_spread_over_gigabytes_is_refused(tmp_path, header, row):
    (path := tmp_path / "log.csv").write_text("\n".join([header, *map(row, range(800))]))
    with pytest.raises(InputError, match="too sparse: 800 rows"):
        opened(path).notes()
    assert opened(path, ues=1).world().snr(1).any()
