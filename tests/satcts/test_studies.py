import json

import pandas as pd
import pytest
from scipy import stats

import satcts

SMALL = {"slots": 60, "runs": 3, "jobs": 1, "settings": {"channels.ues": 3}}
WORDS = "--slots=60", "--runs=3", "--jobs=1", "--ues=3"


@pytest.mark.slow
def test_a_sweep_gives_a_row_for_each_run_in_python_and_on_the_command_line(cli, tmp_path):
    sweep = {"radio.power_dbm": [30, 50], "cucb.exploration": [0, 2]}
    table = satcts.simulate(policies=["cts", "cucb"], seed=5, sweep=sweep, **SMALL)
    assert table.groupby([*sweep, "policy"])["seed"].apply(list).tolist() == [[5, 6, 7]] * 8
    weak, strong = table.groupby("radio.power_dbm")["optimum"].mean()
    assert weak < strong
    words = "--sweep=radio.power_dbm=30,50", "--sweep=cucb.exploration=0,2", "--seed=5", "--json"
    text = cli("simulate", *WORDS, "--policy=cts", "--policy=cucb", *words, "--out", tmp_path)
    stored = pd.read_csv(tmp_path / "runs.csv")
    assert stored["throughput"].tolist() == pytest.approx(table["throughput"].tolist())
    assert (tmp_path / "mean_throughput.pdf").read_bytes().startswith(b"%PDF")

    last = json.loads(text)["points"][-1]
    assert last["settings"] == {"radio.power_dbm": 50, "cucb.exploration": 2}
    theirs, ours = table["throughput"][-6:].to_numpy().reshape(2, 3)
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    assert last["results"][1]["difference"]["throughput"] == pytest.approx(
        {"mean": (low + high) / 2, "ci95": (high - low) / 2}
    )


def test_each_stored_run_names_what_made_it(tmp_path):
    (path := tmp_path / "street.toml").write_text("[radio]\npower_dbm = 41")
    satcts.simulate(path, policies="cts", out=tmp_path, **SMALL)
    for seed, file in enumerate(sorted((tmp_path / "runs").iterdir()), 1):
        run = json.loads(file.read_text())
        assert file.name.startswith(f"cts_seed{seed}_")
        assert (run["policy"], run["seed"], run["scenario"]) == ("cts", seed, "street.toml")
        assert run["settings"]["radio"]["power_dbm"] == 41
    assert seed == 3


def test_compare_gives_every_row_the_same_seeds():
    table = satcts.compare(policies="cts", **SMALL | {"runs": 2})
    assert table.groupby("label")["seed"].apply(list).tolist() == [[1, 2]] * 3
    assert table["share"].between(0, 1).all()


def test_means_have_students_intervals_and_pairs_go_by_seed(tmp_path):
    ours, theirs = [3.0, 5.0, 9.5], [2.0, 4.5, 8.0]
    rows = [("a", 3, 8.0), ("a", 1, 2.0), ("a", 2, 4.5), ("a", 4, 0.0)]
    rows += [("b", seed, value) for seed, value in enumerate(ours, 1)] + [("c", 9, 1.0)]
    table = pd.DataFrame(rows, columns=["label", "seed", "throughput"])
    _, own, alone = satcts.summarize(table, baseline="a").to_dict("records")
    for name, width, test in (
        ("mean", "ci95", stats.ttest_1samp(ours, 0)),
        ("difference", "difference_ci95", stats.ttest_rel(ours, theirs)),
    ):
        ends = own[name] - own[width], own[name] + own[width]
        assert ends == pytest.approx(tuple(test.confidence_interval()))
    assert (own["pairs"], alone["pairs"], pd.isna(alone["ci95"])) == (3, 0, True)

    (axes,) = satcts.plot(table[table["label"] == "b"], out=tmp_path / "figure.pdf").axes
    ((_, low), (_, high)) = axes.collections[0].get_segments()[0]
    assert (low, high) == pytest.approx(tuple(stats.ttest_1samp(ours, 0).confidence_interval()))
    with pytest.raises(satcts.InputError, match=r"no column 'thruput'.*throughput"):
        satcts.summarize(table, "thruput")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweep": {"radio.powr_dbm": [1]}}, "powr_dbm.*power_dbm"),
        ({"sweep": {"radio.beams": [8, 0]}}, "beams"),
        ({"sweep": {"radio.beams": []}}, "no values"),
        ({"sweep": {"radio.beams": 8}}, "a list"),
        ({"settings": {"events.1.slot": 8}}, "events"),
        ({"settings": {"cucb.explore": 8}}, "explore"),
        ({"slot": 5}, "no option 'slot'"),
        ({"runs": 0}, "1 or more"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(satcts.InputError, match=cause):
        satcts.simulate(policies="cucb", **SMALL | options)


@pytest.mark.filterwarnings("default")
@pytest.mark.slow
def test_a_sweep_is_the_same_on_all_cores_and_on_dask():
    from distributed import LocalCluster

    options = SMALL | {"policies": "cts", "sweep": {"network.max_ues": [1, 2]}}
    alone = satcts.simulate(**options)
    assert satcts.simulate(**options | {"jobs": 2}).equals(alone)
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        assert satcts.simulate(**options, scheduler=cluster.scheduler_address).equals(alone)
