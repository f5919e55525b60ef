"""The commands, on the layouts."""

import json

import numpy as np
import pytest

from satcts._cli import main
from satcts._scenario_file import load_scenario
from shared.errors import InputError
from tests.channels import layouts
from tests.support import eventually


def test_the_reference_layouts(cli, data):
    for name, wanted in json.loads((data / "layouts/expected.json").read_text()).items():
        found = json.loads(cli("inspect", data / "layouts" / name, *wanted["args"], "--json"))
        assert set(found) == {"read", "stations", "beams", "steps", "optimum", "ues"}
        assert found["beams"] == [wanted["beams"]] * wanted["stations"], name
        assert found["steps"] == wanted["steps"], name
        links = [{key: link[key] for key in wanted["best"][0]} for link in found["ues"]]
        assert links == [pytest.approx(link, abs=0.05) for link in wanted["best"]], name


def test_inspect_shows_the_files_own_names(cli, tmp_path):
    assert "bs1 (Roof)" in cli("inspect", layouts.v4(tmp_path / "v4", layouts.rays(3)))
    layouts.sectors(tmp_path, np.array([[20, 31.0]]), ["00", "59"])
    text = cli("inspect", tmp_path, "--out", tmp_path / "map.png")
    assert ["ue1", "bs1", "1", "59", "31.00", "8.00"] in map(str.split, text.splitlines())


@pytest.fixture
def measured(tmp_path):
    """One good beam, 100 dB too weak: with jitter, or without the offset, it would fail."""
    (path := tmp_path / "log.csv").write_text("time,b0,b1,b2\n0,-99,-80,-99\n1,-99,-79,-99\n")
    return path


def test_the_demos_stations_replay_what_the_referee_scores(cli, measured, tmp_path):
    options = "--channels", measured, "--unit=dB", "--median-snr-db=20", "--trace", tmp_path / "t"
    cli("demo", "--port=0", "--slots=120", "--target=6", *options)
    rows = [line.split(",")[4:] for line in (tmp_path / "t").read_text().splitlines()[1:]]
    assert rows[-1] == ["1", "0", "ack"]
    assert all((outcome == "ack") == (arm == ["1", "0"]) for *arm, outcome in rows)


def test_a_station_reads_them_from_a_scenario(spawn, serve, measured, tmp_path):
    (path := tmp_path / "s.toml").write_text(
        '[network]\ntarget = 6\n[channels]\npath = "log.csv"\nunit = "dB"\noffset_db = 100'
    )
    (api := serve()).put("/network", content=load_scenario(path).shape().model_dump_json())
    spawn("station", "--id=bs1", "--scenario", path, "--controller", api.base_url)
    eventually(lambda: api.get("/status").json()["slot"] > 400)  # The window is past the search.
    assert api.get("/status").json()["throughput"] == pytest.approx(6, abs=0.3)


def test_an_empty_scenario_gets_a_word_and_the_defaults(capsys, tmp_path):
    (path := tmp_path / "s.toml").write_text("# nothing yet\n")
    assert main(["inspect", "--scenario", str(path), "--json"]) == 0
    out, err = capsys.readouterr()
    assert "s.toml is empty" in err
    assert len(json.loads(out)["ues"]) == 15


def test_a_scenarios_ids_may_be_in_another_normal_form(tmp_path):
    composed, apart = "Zo\u00eb", "Zoe\u0308"
    (tmp_path / "log.csv").write_text(f"ue,station,beam,snr_db\n{apart},{apart},0,40", "utf-8")
    text = f'[channels]\npath = "log.csv"\n[[events]]\nkind = "blockage"\nues = ["{composed}"]\n'
    (path := tmp_path / "s.toml").write_text(f'{text}stations = ["{composed}"]', "utf-8")
    assert load_scenario(path).open().world().snr(1)[0, 0] == pytest.approx(10)
    path.write_text(f'{text}[network]\nues = ["{composed}", "{apart}"]', "utf-8")
    with pytest.raises(InputError, match="appears 2 times"):
        load_scenario(path).open()
