import json
import shlex
import sys
from pathlib import Path

import httpx
import pytest

import satcts
from satcts._cli.parser import _COMMANDS, build_parser
from tests.support import BODY, ROOT, free_port


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_help_has_an_example_that_parses(cli, command):
    example = shlex.split(cli(command, "--help").partition("example:")[2])
    assert build_parser().parse_args(example[1:]).command == command


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate --slots 0", "not a whole number of 1 or more"),
        ("simulate --target nan", "not a number"),
        ("simulate --policy ctss", "did you mean 'cts'"),
        ("simulate --policy nowhere:X", "cannot import 'nowhere'"),
        ("simulate --ues 3 --ue-indices 1", "choose UEs in one way"),
        ("inspect /no/such", "no such file"),
        ("inspect --out /no/such/map.png", "No such file"),
        ("serve --scenario /no/such", "cannot read"),
        ("serve --durable", "needs --state"),
        ("station --id bs9", "bs1, bs2, bs3"),
        ("station --id bs1 --controller localhost", "not a controller's address"),
        ("check-radio satcts:Bridge", "command="),
        ("export --state /no/such", "no state in"),
        ("status --controller http://127.0.0.1:{port}", "no answer from"),
    ],
)
def test_a_mistake_gives_one_line(cli, words, cause):
    lines = cli(*words.format(port=free_port()).split(), fails=True).splitlines()
    assert cause in lines[-1]
    assert lines[-1].startswith("satcts")


def test_status_shows_ids_as_text(cli, api):
    api.put("/network", json=BODY | {"ues": ["[bold]a[/]", ":smile:"]})
    text = cli("status", "--controller", api.base_url)
    assert all(part in text for part in ("Waiting for feedback", "[bold]a[/]", ":smile:"))


def test_inspect_finds_the_reference_links(cli, data):
    ues = json.loads(cli("inspect", data / "paper_12ue", "--json"))["ues"]
    links = [(ue["station"], ue["beam"], round(ue["snr_db"], 2)) for ue in ues]
    assert (links[0], links[11]) == (("bs3", 64, 55.98), ("bs2", 47, 27.38))


def test_a_scenario_applies_again_only_when_it_changes(spawn_controller, cli, tmp_path):
    path, text = tmp_path / "s.toml", (ROOT / "examples/testbed.toml").read_text()
    options = "--scenario", path, "--state", tmp_path / "state"
    for written, expected in ((3, 3), (3, 5), (4, 4)):
        path.write_text(text.replace("target = 3", f"target = {written}"))
        child, url = spawn_controller(*options)
        with satcts.Client(url) as client:
            assert client.network().target == expected
            client.set_network(client.network().model_copy(update={"target": 5.0}))
            client.assign()
        child.terminate()
        assert child.wait(30) == 0
    path.write_text(text.replace("beams = 16", "beams = 8"))
    assert "other rates or beams" in cli("serve", "--port=0", *options, fails=True)


def test_a_users_policy_serves_from_the_command_line(spawn_controller):
    options = "--scenario=city.toml", "--policy=my_policy:WinStay"
    _, url = spawn_controller(*options, cwd=ROOT / "examples")
    with httpx.Client(base_url=url, trust_env=False) as api:
        assert api.put("/network", json=api.get("/network").json() | {"target": 3}).is_success
        assert api.post("/assign").json()["phase"] == "custom"


@pytest.mark.slow
def test_bench_gives_ratios_of_what_it_measured(spawn):
    (row,) = json.load(spawn("bench", "--only=rest", "--quick", "--json").stdout)["rest"]
    assert row["p50_ratio"] == pytest.approx(row["p50_us"] / row["empty_p50_us"])
    assert row["p99_us"] >= row["p50_us"] > 0


@pytest.mark.slow
def test_bench_measures_the_record_and_the_gymnasium_environment(spawn):
    found = json.load(spawn("bench", "--only=record", "--only=gym", "--quick", "--json").stdout)
    pairs = [(row["recorded_slots_per_s"], row["slots_per_s"]) for row in found["record"]]
    pairs += [(row["steps_per_s"], row["cartpole_steps_per_s"]) for row in found["gym"]]
    ratios = [row["ratio"] for row in found["record"] + found["gym"]]
    assert ratios == pytest.approx([ours / theirs for ours, theirs in pairs])
    assert (len(ratios), min(ratios) > 0) == (4, True)


@pytest.mark.slow
def test_bench_sets_this_installation_against_another(spawn, cli):
    other = Path(sys.executable).with_name("satcts")
    parts = [f"--only={part}" for part in ("stream", "hold", "trip", "start")]
    found = json.load(spawn("bench", *parts, "--quick", "--json", "--against", other).stdout)
    for row in found["stream"]:
        assert row["speed_up"] == pytest.approx(row["slots_per_s"] / row["other_slots_per_s"])
    assert all(0 < row["125_us"] <= 100 for row in found["hold"])
    assert all(row["p99_us"] >= row["p50_us"] > 0 for row in found["trip"])
    assert [row["what"] for row in found["start"]] == ["--help", "sat-cts, warm", "sat-cts, cold"]
    assert "is no program" in cli("bench", "--against=/nowhere/satcts", fails=True)


def test_every_exported_name_exists():
    assert all(callable(getattr(satcts, name)) for name in satcts.__all__)
    with pytest.raises(satcts.InputError, match="beams"):
        satcts.create_policy(ues=2, beams=[0], rates=[1], target=1)
