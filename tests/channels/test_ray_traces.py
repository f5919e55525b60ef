import json
import shutil

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from satcts._scenario import Scenario
from satcts._scenario_file import load_scenario
from shared.errors import InputError
from tests.channels import layouts
from tests.channels.layouts import notes, opened, rays, snr_db, snr_db_of, vectors_of
from tests.support import ROOT

MOVING = rays(11, 12)


def expected(rays):
    return pytest.approx(snr_db_of(vectors_of(rays)), abs=1e-3)


@pytest.mark.parametrize("form", ["json", "sensing", "text"])
@pytest.mark.parametrize(
    ("carrier_hz", "settings"),
    [(60e9, {}), (28e9, {"carrierFrequency": "28e9"}), (120e9, {"enablePhaseOutput": 1})],
)
def test_qd_with_its_movement_and_its_phase(tmp_path, form, carrier_hz, settings):
    """With enablePhaseOutput, the file's phase is ahead of the true one by twice 2πfτ."""
    some = MOVING[:, :3]
    output = layouts.qd(tmp_path, some, form, carrier_hz, **settings)
    assert snr_db(tmp_path) == expected(some)
    assert ("60 GHz is assumed" in notes(output)) == ("carrierFrequency" not in settings)
    file, ues = ("Tx0Rx10.txt", [9]) if form == "text" else ("qdOutput.json", range(12))
    assert snr_db(output / file) == expected(some[:, :, ues])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: lines[:-2], "cut short"),
        (lambda lines: lines[:-8], "node 2 has 10 steps"),
        (lambda lines: [*lines[:8], "1,1,1", *lines[8:]], "line 9: .* no count of rays"),
        (lambda lines: [*lines[:2], "-90,Inf,-95", *lines[3:]], "infinity at step 1"),
        (lambda lines: [*lines[:2], "-90,-95", *lines[3:]], "line 3: 2 gains for 3 rays"),
    ],
)
def test_a_broken_qd_link_is_refused(tmp_path, change, cause):
    path = layouts.qd(tmp_path, MOVING[:, :, :2], "text") / "Tx0Rx2.txt"
    path.write_text("\n".join(change(path.read_text().splitlines())))
    with pytest.raises(InputError, match=cause):
        opened(tmp_path).world()


@pytest.mark.parametrize("steps", [1, 2, None])
def test_a_flat_list_of_rays_is_read_by_the_scenarios_steps_or_not_at_all(tmp_path, steps):
    output = layouts.qd(tmp_path, MOVING, "json", **{"numberOfTimeDivisions": steps or 7})
    link = dict.fromkeys(("Delay", "Phase", "AODAZ"), (0, 0)) | {"AODEL": (90, 90)}
    (output / "qdOutput.json").write_text(json.dumps(link | {"TX": 0, "RX": 1, "Gain": (-99, -99)}))
    if steps is None:
        with pytest.raises(InputError, match="flat list"):
            opened(tmp_path)
    else:
        wanted = layouts.GAIN_DB - 99 + 20 * np.log10(8 * 2 / steps)
        assert snr_db(tmp_path)[:, 0, 60] == pytest.approx([wanted] * steps, abs=1e-3)


@pytest.mark.parametrize(("variable", "packed"), [("channels", True), ("channels_VV", False)])
def test_deepmimo_v3(tmp_path, variable, packed):
    links = rays(2, 12)
    layouts.v3(tmp_path, links, 5, variable, packed)
    assert np.array(np.split(snr_db(tmp_path)[0], 2, axis=1)) == expected(links)
    assert snr_db(tmp_path, near=[[22, 0], [3.9, 0]], stations=[2]) == expected(
        links[:, 1:, [11, 2]]
    )
    strongest = np.take_along_axis(links, links[:1].argmax(axis=-1, keepdims=True), axis=-1)
    assert snr_db(tmp_path, paths=1, stations=[1]) == expected(strongest[:, :1])
    (tmp_path / "BS2_UE_5-10.mat").unlink()
    with pytest.raises(InputError, match=r"lacks BS2_UE_5-10\.mat"):
        opened(tmp_path)


def test_deepmimo_v3_without_tx_loc_has_it_among_the_links_between_stations(tmp_path):
    layouts.v3(tmp_path, rays(2, 3))
    path = tmp_path / "BS2_UE_0-3.mat"
    savemat(path, {name: loadmat(path)[name] for name in ("channels", "rx_locs")})
    with pytest.raises(InputError, match=r"no tx_loc, and there is no BS2_BS\.mat"):
        opened(tmp_path).source.station_position(1)
    savemat(tmp_path / "BS2_BS.mat", {"rx_locs": [[1.0, 2, 6, 9, 9], [35, -11, 6, 0, 0]]})
    assert opened(tmp_path).source.station_position(1).tolist() == [35, -11, 6]


def test_a_ue_moves_through_deepmimo_v3_as_through_v4(tmp_path):
    move = {"kind": "move", "ues": ["ue2"], "path": [[20, 0]], "speed_mps": 100}
    old, new = (
        Scenario.model_validate({"channels": {"path": path}, "events": [move]}).open().world()
        for path in (layouts.v3(tmp_path, MOVING[:, :1]), layouts.v4(tmp_path / "v4", MOVING[:, 0]))
    )
    assert old.snr(90) == pytest.approx(new.snr(90))
    assert old.snr(90) != pytest.approx(old.snr(1))


@pytest.mark.parametrize("params_in_each", [False, True])
def test_dynamic_deepmimo_v4(tmp_path, params_in_each):
    for step in range(11):
        scene = layouts.v4_scene(tmp_path / f"scene_{step}", MOVING[:, step])
        layouts.v4_params(scene if params_in_each else tmp_path, 12, scenes=11)
    assert snr_db(tmp_path) == expected(MOVING)
    assert snr_db(scene) == expected(MOVING[:, -1:])
    assert "has 11 scenes" in notes(scene)
    layouts.v4_params(scene, 13, scenes=11)
    with pytest.raises(InputError, match="other stations or UEs"):
        opened(tmp_path)


def test_a_folder_of_scenarios_is_not_taken_for_scenes(tmp_path):
    for city in ("austin", "boston"):
        layouts.v4(tmp_path / city, MOVING[:, 0])
    with pytest.raises(InputError, match="give one in it: austin, boston"):
        opened(tmp_path)


def test_a_folder_of_two_kinds_is_refused(tmp_path):
    layouts.v3(layouts.v4(tmp_path, MOVING[:, 0]), MOVING[:, :1])
    with pytest.raises(InputError, match="both a DeepMIMO v4 folder and a DeepMIMO v3"):
        opened(tmp_path)


@pytest.mark.parametrize("kind", ["v3", "v4", "array"])
def test_a_large_grid_gives_ues_that_have_a_path(tmp_path, kind):
    grid = rays(300)
    grid[:, :100] = grid[:, ::2] = np.nan
    path, options = tmp_path, {}
    if kind == "array":
        path, options = layouts.save(path / "h.npy", h=vectors_of(grid)), {"axes": "ue,antenna"}
    else:
        layouts.v3(path, grid[:, None], 110) if kind == "v3" else layouts.v4(path, grid)
    assert opened(path, **options).network.ues == [f"ue{n}" for n in range(102, 132, 2)]
    assert "15 of the 300 UEs: the first 15 that have a path" in notes(path, **options)
    assert "No UE is in reach" in notes(path, ues=15, **options)


@pytest.mark.parametrize("downloaded_in", [".", "examples"])
def test_the_houston_example_finds_its_download_and_its_ues(tmp_path, monkeypatch, downloaded_in):
    (tmp_path / "examples").mkdir()
    example = shutil.copy(ROOT / "examples/houston.toml", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    grid = np.mgrid[-99.87:100, -79.99:80:1, 1.5:2].reshape(3, -1).T
    folder = tmp_path / downloaded_in / "deepmimo_scenarios/city_3_houston_28"
    layouts.v4(folder, rays(len(grid)), grid)
    setup = load_scenario(tmp_path / example).open()
    chosen = grid[[setup.source.ue_index(ue) for ue in setup.network.ues], :2]
    assert len(chosen) == 15
    assert chosen[[0, -1]] == pytest.approx(np.array([[79.13, 21.01], [-58.87, 47.01]]))
