"""What `satcts compose` writes. tests/compose starts such stacks."""

import shutil
from pathlib import Path

import pytest
import yaml

from bs_emulator.channels import CITY
from satcts._cli.parser import build_parser
from tests.support import ROOT

TESTBED = (ROOT / "examples/testbed.toml").read_text()


@pytest.fixture
def write(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(scenario, *options, fails=False):
        Path("lab.toml").write_text(scenario)
        said = cli("compose", "--scenario=lab.toml", "--out=lab.yml", *options, fails=fails)
        assert Path("lab.yml").exists() != fails
        return said if fails else yaml.safe_load(Path("lab.yml").read_text())["services"]

    return write


def options_of(service):
    return build_parser().parse_args([word.replace("$$", "$") for word in service["command"]])


def sources(service):
    return [volume["source"] for volume in service["volumes"] if isinstance(volume, dict)]


def test_every_station_gets_a_service_whatever_its_id(write):
    ids = ["controller", "A b", "a-b", "--help", "屋顶", "$X: 'y'", "1"]
    listed = ", ".join(f'{{id = "{name}", beams = 4}}' for name in ids)
    radios = [f"--radio={name}=satcts:Bridge" for name in ids]
    services = write(f"[network]\nues = []\nstations = [{listed}]", *radios)
    names = "controller controller-2 a-b a-b-2 help station x-y station-1"
    assert list(services) == names.split()
    assert [options_of(each).id for each in [*services.values()][1:]] == ids
    assert services["controller"]["ports"] == ["127.0.0.1:${SATCTS_PORT:-8000}:8000"]


def test_only_emulators_are_paced_and_a_station_may_have_its_own_clock(write):
    own = "--station-args=bs2=--slot-us 500 --transport stream"
    services = write("", "--radio=bs1=satcts:Bridge", own)
    timing = [
        (o.pace_ms, o.slot_us, o.transport) for o in map(options_of, [*services.values()][1:])
    ]
    assert timing == [(None, None, "rest"), (None, 500, "stream"), (1, None, "rest")]
    assert options_of(write("")["bs1"]).pace_ms == 20


def test_keys_that_are_set_reach_every_service(write):
    services = write("", "--set=channels.stations=[1, 3]", "--set=network.slots_in_flight=4")
    assert list(services) == ["controller", "bs1", "bs3"]
    assert all(("network.slots_in_flight", "4") in options_of(s).set for s in services.values())


def test_a_station_outside_has_no_service_and_needs_the_token(write):
    services = write(TESTBED, "--outside=roof", "--port=9000")
    (controller,) = services.values()
    assert controller["ports"] == ["${SATCTS_PORT:-9000}:8000"]
    assert controller["environment"]["SATCTS_TOKEN"].startswith("${SATCTS_TOKEN:?")
    assert not options_of(controller).allow_no_token
    assert options_of(controller).state == Path("/state/lab")


def test_plug_ins_are_mounted_where_they_run(write, tmp_path_factory):
    for name in ("my_policy.py", "my_rate_control.py"):
        shutil.copy(ROOT / "examples" / name, name)
    radio = shutil.copy(ROOT / "examples/my_radio.py", folder := tmp_path_factory.mktemp("a b"))
    scenario = '[network]\npolicy = "my_policy:P"\n[station]\nrate_control = "my_rate_control:R"'
    services = write(scenario, f"--radio=bs1={radio}:MyRadio")
    assert sources(services["controller"]) == sources(services["bs2"]) == ["./.", "./lab.toml"]
    assert sources(services["bs1"]) == [str(folder), "./.", "./lab.toml"]
    assert (services["bs1"]["working_dir"], options_of(services["bs1"]).radio) == (
        "/code/1",
        "my_radio:MyRadio",
    )
    assert services["bs1"]["environment"]["PYTHONPATH"] == "/code/2"


def test_channels_that_read_the_files_beside_them_get_those_too(write):
    shutil.copytree(CITY, "city")
    services = write('[channels]\npath = "city/params.json"', "--radio=bs3=satcts:Bridge")
    assert sources(services["bs1"]) == sources(services["controller"]) == ["./lab.toml", "./city"]
    assert "./city" not in sources(services["bs3"])


@pytest.mark.parametrize(
    ("scenario", "options", "said"),
    [
        (TESTBED, [], "cannot emulate roof"),
        ("", ["--outside=bs9"], "the stations are bs1, bs2, bs3"),
        ("", ["--radio=bs1=gone.py:Radio"], "there is no file gone.py"),
        ("", ["--radio=bs1=gone:Radio"], "needs gone.py"),
        ("", ["--radio=bs1=lab.toml"], "FILE.py:Class"),
        ("", ["--radio=bs1=satcts:Bridge", "--outside=bs1"], "bs1 is --outside"),
        ("", ["--outside=bs1", "--outside=bs1"], "twice"),
        ("", ["--requirements=bs1=gone.txt"], "there is no file gone.txt"),
        ("", ["--station-args=bs1=--slot-ms 1"], "--slot-ms"),
        ("", ["--station-args=bs1='"], "quotation"),
        ("", ["--station-args=bs1=--radio-option a=1"], "needs --radio"),
        ('[channels]\npath = "gone.csv"', [], "no channels at gone.csv"),
        ('[network]\npolicy = "sat-ctss"', [], "sat-cts"),
        ('[station]\nrate_control = "bays"', [], "bayes"),
        ("[radio]\nack_delay_slots = 4", [], "slots_in_flight"),
    ],
)
def test_what_a_container_would_refuse_is_refused_at_once(write, scenario, options, said):
    assert said in write(scenario, *options, fails=True)


def test_it_replaces_its_own_file_and_no_other(write, cli):
    assert write("") == write("")
    Path("lab.yml").write_text("services: {}")
    assert "not written by" in cli("compose", "--scenario=lab.toml", "--out=lab.yml", fails=True)
    assert Path("lab.yml").read_text() == "services: {}"
