import csv
import json
import os
import signal
import socket
import subprocess
from itertools import islice

import psutil
import pytest

from controller.policies import build_policy
from controller.problem import Problem
from satcts._experiments.run import Run, execute
from satcts._experiments.simulator import Simulator
from satcts._scenario_file import load_scenario
from tests import warm
from tests.support import eventually


@pytest.mark.parametrize(("policy", "transport"), [("sat-cts", "rest"), ("sat-pooled", "stream")])
def test_four_processes_make_the_same_run_as_one(spawn, tmp_path, policy, transport):
    path, trace, slots = tmp_path / "scenario.toml", tmp_path / "trace.csv", 300
    path.write_text(f'[network]\npolicy = "{policy}"\nseed = 4\nfeedback_timeout_ms = 60000\n')
    options = f"--slots={slots}", f"--transport={transport}", "--port=0", "--json"
    summary = json.loads(
        spawn("demo", "--scenario", path, "--trace", trace, *options).stdout.read()
    )

    setup = load_scenario(path).open()
    shape = Problem.of(setup.network)
    alone = islice(Simulator(setup.world(), shape).play(build_policy(policy, shape)), slots)
    expected = [
        [choice.phase, f"bs{beam // 120 + 1}", str(beam % 120), str(rate), "ack" if ack else "nack"]
        for choice, acks in alone
        for beam, rate, ack in zip(choice.beam, choice.rate_index, acks, strict=True)
    ]
    _, *rows = csv.reader(trace.read_text().splitlines())
    assert [[row[1], *row[3:]] for row in rows] == expected
    curves = execute(Run(setup.network, setup.world(), slots)).curves
    for measure in ("satisficing_regret", "jain"):
        assert summary[measure] == pytest.approx(curves[measure][-1])


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_process_is_left_behind(spawn, stop):
    cold_stations = {name: value for name, value in os.environ.items() if name != warm.ADDRESS}
    demo = spawn("demo", "--port=0", stderr=subprocess.PIPE, env=cold_stations)
    next(line for line in demo.stderr if "http://" in line)
    stations = psutil.Process(demo.pid).children()
    assert len(stations) == 3
    demo.send_signal(stop)
    eventually(lambda: not any(map(is_alive, stations)))
    assert "Traceback" not in demo.stderr.read()


@pytest.mark.parametrize("command", ["demo", "serve"])
def test_a_port_in_use(cli, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is already in use" in cli(command, "--port", port, fails=True)


def test_the_summary_gives_the_pages_figures_and_g_star_for_the_same_slots(spawn, tmp_path):
    (path := tmp_path / "unblocked.toml").write_text(
        '[network]\npolicy = "sat-pooled"\ntarget = 7\nfeedback_timeout_ms = 60000\n'
        '[[events]]\nkind = "blockage"\nuntil = 300\nloss_db = 15\n'
    )
    words = "demo", "--scenario", path, "--slots=700", "--port=0"
    summary, text = json.loads(spawn(*words, "--json").stdout.read()), spawn(*words).stdout.read()
    page = summary["status"]
    assert 300 < summary["reached_slot"] == page["target_met_slot"]
    assert 7 < summary["throughput"] < summary["optimum"] == pytest.approx(9.1011, abs=1e-4)
    shown = f"{page['throughput']:.2f}", f"slot {page['target_met_slot']}", f"{page['jain']:.3f}"
    assert all(figure in text for figure in shown), text
