import csv
import json
import math
import re
import subprocess

import numpy as np
import pytest

from controller.problem import Problem
from satcts._experiments.batch import Batch
from satcts._experiments.comparison import Comparison
from satcts._experiments.scorecard import Scorecard
from satcts._scenario import Scenario
from shared.rates import RATE_TABLES
from tests.support import ROOT

SMALL = "--ues=4", "--slots=200", "--runs=2", "--policy=cts", "--policy=sat-cts"


def sweep(tmp_path, *rows):
    (path := tmp_path / "sweep.csv").write_text("\n".join(["ue,station,beam,snr_db", *rows]))
    return path


def test_the_measures_by_hand(tmp_path):
    path = sweep(tmp_path, "1,1,0,40", "1,1,1,20", "2,1,0,0", "2,1,1,25")
    setup = Scenario().changed(channels={"path": path}, radio={"fading": "none"}).open()
    card = Scorecard(setup.world(), Problem.of(setup.network))
    # g is (12 + 8) / 2 = g* in the first slot, and (6 + 0) / 2 in the second.
    card.add(np.array([[0, 1], [1, 0]]), np.array([[2, 1], [0, 0]]), np.array([[1, 1], [1, 0]]))
    assert card.measures() == pytest.approx(
        {
            "satisficing_regret": 5,
            "standard_regret": 7,
            "throughput": 6.5,
            "jain": 26**2 / (2 * (18**2 + 8**2)),
            "log_utility": math.log(18 * 8),
        }
    )


def test_ues_that_never_get_an_ack_leave_every_figure_finite(cli, tmp_path):
    path = sweep(tmp_path, "1,1,0,-50", "2,1,1,-50")
    text = cli("simulate", "--channels", path, "--slots=50", "--runs=1", "--jobs=1", "--json")
    assert not re.search("NaN|Infinity", text)
    assert (json.loads(text)["reachable"], len(json.loads(text)["results"])) == (False, 6)


def test_simulate_writes_its_table_curves_and_plots(cli, tmp_path):
    text = cli("simulate", *SMALL, "--jobs=1", "--target=25", "--out", tmp_path)
    assert text.startswith("The target 25 is out of reach")
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    ends = [row["satisficing_regret_mean"] for row in rows if row["slot"] == "200"]
    # Far from its target sat-cts is cts, and both meet the same fading.
    assert float(ends[0]) == pytest.approx(float(ends[1]), rel=0.05)
    assert f"{float(ends[0]):,.0f} ±" in text
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png"))) == 11


@pytest.mark.filterwarnings("default")
@pytest.mark.slow
def test_one_core_all_cores_and_dask_agree(cli):
    from distributed import LocalCluster

    alone = cli("simulate", *SMALL, "--json", "--jobs=1")
    assert cli("simulate", *SMALL, "--json", "--jobs=2") == alone
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        assert cli("simulate", *SMALL, "--json", "--scheduler", cluster.scheduler_address) == alone


def test_an_interrupted_batch_resumes_but_a_changed_one_does_not(tmp_path):
    def batch(fresh=False, **radio):
        setup = Scenario().changed(radio=radio).open()
        return Batch(
            Comparison(setup.network, setup.world(), ["cts"], 20, 3).runs(), tmp_path, fresh
        )

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch().execute(1, None, interrupt)
    done = []
    assert len(batch().execute(1, None, lambda: done.append(1))) == 3
    assert (len(done), batch().reused, batch(power_dbm=49).reused) == (2, 3, 0)
    assert batch(fresh=True).reused == 0


def test_a_users_policy_runs_and_its_mistakes_are_named(cli, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "examples")
    options = "simulate", "--slots=300", "--runs=1", "--jobs=1", "--json"
    (result,) = json.loads(cli(*options, "--policy=my_policy:WinStay"))["results"]
    assert result["throughput"]["mean"] > 2
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "greedy.py").write_text(
        "from my_policy import *\nclass Same(WinStay):\n"
        "    def select(self): return Choice(0 * self.beam, self.rate_index)\n"
    )
    assert "two UEs the same beam" in cli(*options, "--policy=greedy:Same", fails=True)


@pytest.mark.slow
def test_reproduce_writes_one_self_contained_report(cli, tmp_path):
    cli("reproduce", "--slots=20", "--runs=1", "--jobs=1", "--stations=1,2", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert (page.count("<img"), page.count("<table")) == (6, 4)
    assert "5,596 ± 71" in page
    assert "not run: the channels have 2 stations" in page


@pytest.mark.parametrize(
    ("policy", "reference", "tolerance"),
    [
        ("sat-cts", 10_653, 0.05),
        ("sat-cts-strict", 7804, 0.05),
        ("sat-cts-w", 8706, 0.15),
        ("cts", 16_260, 0.05),
        ("cucb", 62_196, 0.05),
        ("sat-pooled", 0, None),
    ],
)
@pytest.mark.slow
def test_the_reference_figures(cli, data, policy, reference, tolerance):
    options = "--channels", data / "paper_12ue", "--policy", policy, "--runs=3", "--jobs=1"
    regret = json.loads(cli("simulate", *options, "--json"))["results"][0]["satisficing_regret"]
    assert (
        regret["mean"] == pytest.approx(reference, rel=tolerance)
        if tolerance
        else regret["mean"] <= 350
    )


@pytest.mark.parametrize("rates", ["nr-64qam", "dmg-sc"])
def test_a_network_shared_in_time_with_no_target_is_scored(rates, cli, tmp_path):
    (path := tmp_path / "cell.toml").write_text(f'[network]\nrates = "{rates}"\nsharing = "time"')
    options = "--scenario", path, "--policy=sat-pooled", "--slots=300", "--runs=1", "--json"
    summary = json.loads(cli("simulate", *options))
    (result,) = summary["results"]
    assert (summary["target"], summary["reachable"]) == (None, None)
    assert 0.7 < result["throughput"]["mean"] / summary["optimum"] < 1
    assert 0.1 < summary["optimum"] / max(RATE_TABLES[rates]) <= 3 / 15
    assert "need a target" in cli("reproduce", "--target=none", fails=True)


@pytest.mark.slow
def test_another_process_resumes_a_moving_world_unless_told_to_start_afresh(spawn_cold, tmp_path):
    def said(*more):
        options = "--policy=cts", "--slots=2", "--runs=1", "--out", tmp_path, *more
        scenario = "--scenario", ROOT / "examples/moving.toml"
        child = spawn_cold("simulate", *scenario, *options, stderr=subprocess.STDOUT)
        return child.stdout.read()

    assert ["Resuming" in text for text in (said(), said(), said("--fresh"))] == [
        False,
        True,
        False,
    ]


def test_a_plug_in_is_run_again_since_anything_may_have_changed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    setup = Scenario().open()
    runs = Comparison(setup.network, setup.world(), ["cts", "my_policy:WinStay"], 5, 1).runs()
    Batch(runs, tmp_path).execute(1, None, lambda: None)
    assert (len(list(tmp_path.iterdir())), Batch(runs, tmp_path).reused) == (2, 1)


def test_a_cache_that_cannot_be_written_costs_no_result(cli, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert len(json.loads(cli("simulate", *SMALL, "--jobs=1", "--json"))["results"]) == 2
