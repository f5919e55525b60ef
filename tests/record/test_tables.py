import csv
import io
import json
import sys
import time

import httpx
import pandas as pd
import pytest

import satcts
from tests.support import BODY, results_for


@pytest.fixture
def api(spawn_controller, tmp_path):
    _, url = spawn_controller("--state", tmp_path, "--record", "--label=monday")
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
        client.put("/network", json=BODY).raise_for_status()
        yield client


def play(api, slots):
    answers = []
    for _ in range(slots):
        answers.append(answer := api.post("/assign").json())
        feedback = {"slot": answer["slot"], "results": results_for(answer)}
        api.post("/feedback", json=feedback).raise_for_status()
    return answers


def rows(table, columns):
    return [
        [None if pd.isna(cell) else cell for cell in row]
        for row in table[columns.split()].itertuples(index=False)
    ]


def test_every_table_says_what_was_sent_even_across_a_changed_network(api, tmp_path):
    began = time.time()
    api.patch("/ues", json={"ues": [{"id": "=é", "join": True, "context": {"floor": 2}}]})
    (row,) = (row for row in api.post("/assign").json()["assignments"] if row["ue"] == "=é")
    changes = {"ues": ["=é", "ue2"], "stations": BODY["stations"][::-1], "slots_in_flight": 2}
    api.put("/network", json=BODY | changes)
    late = [{"ue": "=é", "acks": 7, "nacks": 2, "dtx": 1, "beam": 3, "rate_index": 1}]
    api.post("/feedback", json={"slot": 1, "results": late}).raise_for_status()
    api.post("/assign", json={"slot": 2}).raise_for_status()
    reports = [{"ue": "ue2", "beam": 2, "rsrp_dbm": -71.3, "kind": "subset"}]
    api.post("/feedback", json={"slot": 2, "station": "bs1", "measurements": reports})
    run = satcts.load_run(tmp_path)
    assert rows(run.results, "run slot ue station beam rate_index rate acks nacks dtx") == [
        [1, 1, "=é", row["station"], 3, 1, 8, 7, 3, 1]
    ]
    decided = rows(run.decisions, "slot ue station beam rate")
    assert [1, "=é", row["station"], row["beam"], row["rate"]] in decided
    assert [ue for slot, ue, *_ in decided if slot == 2] == ["=é", "ue2"]
    assert rows(run.reports, "run slot ue station beam kind rsrp_dbm snr_db") == [
        [2, 2, "ue2", "bs1", 2, "subset", -71.3, None]
    ]
    assert rows(run.ue_changes, "slot ue active context") == [[1, "=é", 1, '{"floor": 2}']]
    times = [run.ue_changes.time[0], run.decisions.time[0], run.results.time[0]]
    assert began < times[0] < times[1] < times[2] < time.time()


def test_csv_parquet_and_python_agree_while_the_controller_runs(api, tmp_path, cli):
    api.patch("/ues", json={"ues": [{"id": "=1+1", "join": True}]})
    play(api, 12)
    run, export = satcts.load_run(tmp_path), ("export", "--state", tmp_path, "--table")
    for table in ("results", "decisions", "reports", "ue_changes", "runs", "counts"):
        cli(*export, table, "--out", path := tmp_path / f"{table}.parquet")
        header, *lines = csv.reader(io.StringIO(cli(*export, table)))
        assert (header, len(lines)) == ([*(read := pd.read_parquet(path))], len(read))
        if table != "counts":
            assert rows(read, " ".join(header)) == rows(getattr(run, table), " ".join(header))
    assert "'=1+1" in cli(*export, "results")
    assert run.results["acks"].sum() == read["acks"].sum() > 0


def test_runs_begin_without_a_restart_and_say_what_made_them(api, tmp_path):
    def arms(answers):
        return [answer["assignments"] for answer in answers]

    first = play(api, 6)
    with satcts.Client(str(api.base_url)) as client:
        assert client.start_run("again").first_slot == 7
        assert (client.status().observations, client.assign().assignments) == (
            0,
            satcts.SlotAnswer(**first[0]).assignments,
        )
        play(api, 4)
        client.start_run("never played", keep_learning=True)
        client.start_run("warm", policy="cucb", parameters={"exploration": 2}, keep_learning=True)
        assert client.status().observations == 20
        play(api, 3)
        client.start_run(seed=5, policy="sat-cts")
        assert arms(play(api, 6)) != arms(first)
    runs = satcts.load_run(tmp_path).runs
    assert rows(runs, "run label seed policy kept_learning first_slot last_slot") == [
        [1, "monday", 1, "sat-cts", False, 1, 6],
        [2, "again", 1, "sat-cts", False, 7, 10],
        [3, "warm", 1, "cucb", True, 11, 13],
        [4, "warm", 5, "sat-cts", False, 14, 19],
    ]
    assert [json.loads(text)["exploration"] for text in runs["parameters"]] == [1.5, 1.5, 2, 1.5]
    assert json.loads(runs["network"][0])["ues"] == BODY["ues"]
    assert runs["version"][0] == api.get("/status").json()["run"]["version"] != ""
    assert set(satcts.load_run(tmp_path, ["warm", 1]).results["run"]) == {1, 3, 4}
    with pytest.raises(satcts.InputError, match=r"no recorded run 'cold'.*1 \(monday\)"):
        satcts.load_run(tmp_path, "cold")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"policy": "os:getcwd"}, "policy"),
        ({"parameters": {"explore": 1}}, "explore"),
        ({"seed": -1}, "seed"),
        ({"keep_learning": "no"}, "keep_learning"),
    ],
)
def test_a_bad_run_is_refused_and_forgets_nothing(serve, body, cause):
    api = serve()
    assert api.post("/runs", json={}).json()["code"] == "no_network"
    api.put("/network", json=BODY)
    play(api, 1)
    refusal, status = api.post("/runs", json=body), api.get("/status").json()
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (422, True)
    assert (status["observations"], status["run"]["run"]) == (5, 1)


def test_a_restart_goes_on_with_the_run_unless_it_is_given_another_label(
    spawn_controller, tmp_path
):
    for label in ("a", "a", "b"):
        child, url = spawn_controller("--state", tmp_path, "--record", "--label", label)
        with httpx.Client(base_url=url, trust_env=False) as api:
            api.put("/network", json=BODY)
            play(api, 2)
        child.kill()
        child.wait()
    assert rows(satcts.load_run(tmp_path).runs, "label last_slot") == [["a", 4], ["b", 6]]


@pytest.mark.parametrize(
    "more", [{}, {"sharing": "time", "handover_slots": 1.5}, {"ues": [*"abcdefghij"]}]
)
def test_each_ues_figures_are_those_of_the_status(api, tmp_path, more):
    api.put("/network", json=BODY | more)
    play(api, 60)
    status, run = api.get("/status").json(), satcts.load_run(tmp_path)
    assert run.runs["throughput"].tolist() == pytest.approx([status["throughput"]])
    for own, seen in zip(run.ues.to_dict("records"), status["ues"], strict=True):
        assert (own["ue"], own["handovers"]) == (seen["id"], seen["handovers"])
        assert (own["throughput"], 1 - own["bler"]) == pytest.approx(
            (seen["throughput"], seen["ack_share"])
        )


def test_the_report_sets_runs_side_by_side_and_keeps_text_as_text(api, tmp_path, cli):
    play(api, 5)
    api.post("/runs", json={"label": "=<b>$x^$[/]"})
    play(api, 5)
    text = cli("report", "--state", tmp_path, "--out", out := tmp_path / "report")
    assert ("1 monday" in text, "2 =<b>$x^$[/]" in text) == (True, True)
    page = (out / "report.html").read_text()
    assert ("<b>$" in page, "&lt;b&gt;" in page, page.count("<img")) == (False, True, 2)
    ues = pd.read_csv(out / "ues.csv")
    assert ues["bler"].tolist() == pytest.approx(satcts.load_run(tmp_path).ues["bler"].tolist())
    assert (ues["label"].iloc[-1][:2], len([*out.glob("*.pdf")])) == ("'=", 2)


def test_what_is_missing_is_named(api, tmp_path, cli, monkeypatch):
    export = "export", "--state", tmp_path, "--table=results"
    assert "with --record" in cli(*export, fails=True)
    assert "--record needs --state" in cli("serve", "--record", fails=True)
    play(api, 1)
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "[tables]" in cli(*export, "--out", tmp_path / "a.parquet", fails=True)
    assert "[tables]" in cli("report", "--state", tmp_path, fails=True)
    assert len(cli(*export).splitlines()) == 6
    with pytest.raises(satcts.SatctsError, match=r"needs pandas.*\[tables\]"):
        satcts.load_run(tmp_path)
