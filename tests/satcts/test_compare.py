import json

import numpy as np
import pytest
from scipy.stats import norm

from satcts._experiments.contest import Contest
from satcts._experiments.run import RunResult
from satcts._scenario import Scenario
from tests.support import ROOT, trace_scenario

QUICK = "--slots=300", "--runs=1", "--jobs=1"


@pytest.mark.slow
def test_a_users_trace_gets_a_table_and_a_picture(cli, tmp_path):
    levels = np.array([[[[15, 0, -5]], [[-5, 0, 4]], [[-99, -99, -99]]]])
    path = trace_scenario(tmp_path, levels).channels.path
    options = "compare", "--channels", path, *QUICK, "--out", tmp_path / "out"
    answer = json.loads(cli(*options, "--json"))
    rows = {(row["policy"], row["input"]): row for row in answer["results"]}
    assert list(rows)[:3] == [
        ("sat-cts", "ACKs alone"),
        ("sat-pooled", "ACKs alone"),
        ("sat-pooled", "all beams every 160 slots"),
    ]
    # The best are MCS 22 at 15 dB, and MCS 8 at 4 dB.
    best = 3.9023 * norm.cdf(15 - 13.33) + 1.1758 * norm.cdf(4 - 2.05)
    assert answer["optimum"] == pytest.approx(best / 3, abs=1e-3)
    standard = answer["results"][-1]
    assert standard["policy"] == "sweep-olla"
    assert rows["sweep-olla", "all beams every 160 slots"]["share"] <= standard["share"] < 1
    for row in rows.values():
        assert row["worst_ue"] != "ue3"
        assert 0 < row["worst_ue_share"] <= row["share"]
        assert row["nack_share"] > 1 / 3
    assert (tmp_path / "out/compare.png").stat().st_size > 10_000
    assert f"{standard['share']:.3f}" in cli(*options).splitlines()[len(answer["results"])]


def test_where_nothing_gets_through_every_figure_is_finite(cli, tmp_path):
    path = trace_scenario(tmp_path, np.full((1, 1, 1, 1), np.nan)).channels.path
    options = "--policy=sweep-olla", "--slots=3", "--hold=2", "--runs=1", "--jobs=1", "--json"
    text = cli("compare", "--channels", path, *options, "--out", tmp_path)
    assert "NaN" not in text
    assert json.loads(text)["optimum"] < 1e-6


@pytest.mark.slow
def test_live_stations_give_the_whole_world_as_the_experiments_do(cli, tmp_path):
    text = (ROOT / "examples/moving.toml").read_text()
    # The run has only two sweeps, so each must count at once.
    text += "[network.parameters.sweep-olla]\nmargin_db = 0\ntrigger_reports = 1\nfilter_weight = 1"
    # A live controller hears of traffic late, which short spells would turn into regret of its own.
    traffic = "[traffic]\nbusy_slots = 240\nidle_slots = 80\n"
    (path := tmp_path / "street.toml").write_text(
        text.replace("[radio]", f"{traffic}[radio]\ninterference = true")
    )
    # Two short runs of a policy that explores can differ more than their worlds do.
    options = "--scenario", path, "--policy=sweep-olla", "--slots=300", "--json"
    live = json.loads(cli("demo", "--port=0", "--pace-ms=20", *options))
    (alone,) = json.loads(cli("simulate", "--runs=1", "--jobs=1", *options))["results"]
    assert (live["slots"], live["timeouts"]) == (300, 0)
    assert live["standard_regret"] < 0.3 * 300 * live["optimum"]
    assert live["standard_regret"] == pytest.approx(alone["standard_regret"]["mean"], rel=0.15)
    assert live["log_utility"] == pytest.approx(alone["log_utility"]["mean"], abs=1)


def test_a_run_that_the_first_release_saved_still_opens():
    saved = RunResult.model_validate_json((ROOT / "tests/satcts/format_1_run.json").read_text())
    assert saved.slots[-1] == 5
    assert len(saved.curves["throughput"]) == len(saved.slots)


def test_only_a_plug_in_that_takes_measurements_pays_for_sweeps(monkeypatch):
    def inputs():
        entries = Contest(Scenario().open(), ["my_policy:WinStay"], 5, 1).rivals
        return [entry.input for entry in entries if ":" in entry.policy]

    monkeypatch.syspath_prepend(ROOT / "examples")
    assert inputs() == ["ACKs alone"]
    monkeypatch.setattr("my_policy.WinStay.measure", lambda self, snr_db: None, raising=False)
    assert inputs() == ["ACKs alone", "4 beams every 160 slots"]


@pytest.mark.slow
def test_in_the_crowded_room_the_headsets_get_their_targets_live_and_in_compare(cli, tmp_path):
    scenario = "--scenario", ROOT / "examples/room.toml"
    options = *scenario, "--policy=sat-pooled", "--slots=600", "--runs=1", "--out", tmp_path
    _, ours, standard, _ = json.loads(cli("compare", *options, "--json"))["results"]
    assert ours["needs"]["ue1"]["target"] == 3.2
    assert ours["needs"]["ue1"]["throughput"] > 2 * standard["needs"]["ue1"]["throughput"]
    assert f"{ours['needs']['ue2']['throughput']:.2f}" in cli("compare", *options)
    live = json.loads(cli("demo", "--port=0", "--slots=2000", "--json", *scenario))
    assert all(ue["throughput"] > 0.9 * 3.2 for ue in live["status"]["ues"][:2])
