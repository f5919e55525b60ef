"""A lab of five stations, written by the image for a user who has nothing but Docker."""

import os
import sys
import zipfile

import httpx
import numpy as np
import pytest

from satcts import Client
from tests.compose.conftest import Stack, status_or_empty
from tests.support import eventually, run

TOKEN, OWNER = "a $ecret", 4321 if os.getuid() == 0 else os.getuid()
STATIONS = ["bs1", "bs2", "bs3", "bs4", "Roof $1"]
SCENARIO = """
[network]
policy = "sat-pooled"
rates = [2, 4, 6]
target = "none"
stations = [{stations}]

[channels]
path = '{channels}'
"""
ADAPTER = """
from lab_driver import works
from satcts import Report

class Roof:
    def __init__(self, beam):
        self.beam = int(beam)

    def transmit(self, slot, rows):
        return [Report(r.ue, "ack" if works(r.ue, r.beam - self.beam) else "nack") for r in rows]
"""


def write_wheel(folder):
    info = "lab_driver-1.0.dist-info"
    with zipfile.ZipFile(folder / "lab_driver-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("lab_driver.py", "def works(ue, off): return ue == 'ue5' and abs(off) < 2")
        wheel.writestr(
            f"{info}/METADATA", "Metadata-Version: 2.1\nName: lab-driver\nVersion: 1.0\n"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each UE hears one station, and ue5 only the real one. Nobody else may read the files."""
    root = tmp_path_factory.mktemp("outside the checkout")
    for name in ("my lab", "traces $HOME", "my lab/radio code"):
        (root / name).mkdir()
    snr_db = np.full((1, 5, 4, 8), -20.0)
    snr_db[0, range(4), range(4), 2:5] = 30
    np.savez(channels := root / "traces $HOME/day 1: noon.npz", snr_db=snr_db)
    stations = ", ".join(f'{{id = "{name}", beams = 8}}' for name in STATIONS)
    (root / "my lab/five.toml").write_text(SCENARIO.format(stations=stations, channels=channels))
    (code := root / "my lab/radio code").joinpath("roof.py").write_text(ADAPTER)
    (code / "needs.txt").write_text("--no-index\n--find-links .\nlab-driver\n")
    write_wheel(code)
    run("chown", "-R", OWNER, root)
    run("chmod", "-R", "go=", root)
    return root


@pytest.fixture(scope="module")
def lab(stack, files):
    stack.compose("stop")
    folder, traces = files / "my lab", files / "traces $HOME"
    docker = "docker", "run", "--rm", "--network=none", "-u", OWNER, "-w", "/lab"
    mounts = "-v", f"{folder}:/lab", "-v", f"{traces}:{traces}"
    options = {
        "scenario": "five.toml",
        "out": "docker-compose.yml",
        "radio": "Roof $1=radio code/roof.py:Roof",
        "requirements": "Roof $1=radio code/needs.txt",
        "station-args": "Roof $1=--radio-option beam=5",
        "outside": "bs4",
        "pace-ms": 10,
    }
    run(*docker, *mounts, stack.image, "compose", *(f"--{k}={v}" for k, v in options.items()))
    lab = Stack(stack.tool, folder, stack.base, "lab")
    lab.env["SATCTS_TOKEN"] = TOKEN
    with lab.running():
        yield lab


@pytest.fixture
def homes(lab, files, spawn):
    """Starts the station that is outside. Gives where each UE is, if it does well there."""
    options = "--id=bs4", "--controller", lab.url, "--scenario", files / "my lab/five.toml"
    spawn("station", *options, env=os.environ | {"SATCTS_TOKEN": TOKEN})
    with Client(lab.url, token=TOKEN) as client:

        def read():
            status = status_or_empty(client)
            return [ue.station if (ue.throughput or 0) > 5 else None for ue in status.ues]

        read.client = client
        yield read


def test_it_learns_with_an_adapter_and_a_station_outside(homes):
    eventually(lambda: homes() == STATIONS, timeout_s=240)


def test_the_port_is_published_only_with_a_token(lab):
    assert lab.compose("port", "controller", "8000").startswith("0.0.0.0:")
    assert httpx.get(f"{lab.url}/status", trust_env=False).status_code == 401
    refusal = lab.call("up", "-d", check=False, SATCTS_TOKEN="")
    assert refusal.returncode
    assert "set SATCTS_TOKEN" in refusal.stderr


def test_only_the_adapter_has_its_packages_and_nobody_is_root(lab):
    assert lab.compose("exec", "-T", "controller", "id", "-u") == str(OWNER)
    assert lab.call(
        "exec", "-T", "bs1", "python", "-c", "import lab_driver", check=False
    ).returncode
    assert "compiling" not in lab.compose("logs", "controller")


def test_it_carries_on_when_a_container_is_killed(lab, homes):
    eventually(lambda: homes() == STATIONS, timeout_s=120)
    lab.compose("kill", "roof-1")
    eventually(lambda: homes() == [*STATIONS[:4], None])
    lab.compose("start", "roof-1")
    eventually(lambda: homes() == STATIONS, timeout_s=120)
    assert lab.compose("logs", "roof-1").count("Successfully installed") == 1

    before = homes.client.status()
    lab.compose("kill", "controller")
    lab.compose("start", "controller")
    eventually(lambda: homes() == STATIONS and homes.client.status().slot > before.slot + 200)
    assert homes.client.status().observations > before.observations


def test_from_a_checkout_it_builds_the_image_too(stack, tmp_path):
    (tmp_path / "two.toml").write_text("[channels]\nstations = [1, 2]\nues = 4\n")
    words = "compose", "--scenario=two.toml", "--out=docker-compose.yml"
    run(sys.executable, "-m", "satcts", *words, cwd=tmp_path, PYTHONPATH=str(stack.checkout))
    two = Stack(stack.tool, tmp_path, stack.base, "two")
    two.env["SATCTS_IMAGE"] = image = f"{two.name}:local"
    try:
        two.compose("up", "-d")
        assert two.compose("port", "controller", "8000") == f"127.0.0.1:{two.port}"
        assert two.compose("exec", "-T", "bs2", "id", "-u") == "10001"
        eventually(lambda: two.inspect("controller", ".State.Health.Status") == "healthy")
        with Client(two.url) as client:
            eventually(lambda: client.status().slot > 20)
            assert [station.up for station in client.status().stations] == [True, True]
    finally:
        two.compose("down", "-v")
        run("docker", "rmi", image, check=False)
