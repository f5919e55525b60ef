import json

import httpx
import pytest

from satcts import Client
from tests.compose.conftest import status_or_empty
from tests.support import eventually, run


@pytest.fixture
def status(stack):
    with Client(stack.url) as client:
        yield lambda: status_or_empty(client)


def stations_up(status):
    return [station.id for station in status().stations if station.up]


def all_report(status):
    """Waits until every station has had new results accepted."""
    eventually(lambda: len(stations_up(status)) == 3)
    before = status().stations
    eventually(
        lambda: all(
            a.outcomes != b.outcomes for a, b in zip(before, status().stations, strict=True)
        )
    )


def others_go_on_without(status, lost):
    eventually(lambda: len(stations_up(status)) == 2)
    then = status()
    eventually(lambda: status().slot > then.slot + 50)
    now = status()
    assert lost not in stations_up(status)
    assert now.timeouts == then.timeouts
    assert all(ue.station not in (None, lost) for ue in now.ues)


def test_it_learns_through_the_published_port(stack, status):
    eventually(lambda: status().slot > 30, timeout_s=120)
    assert status().throughput < 4
    eventually(lambda: status().verdict == "met", timeout_s=300)
    assert status().throughput > 7.5
    assert httpx.get(f"{stack.url}/vendor/plotly.js", trust_env=False).is_success
    assert "compiling" not in stack.compose("logs", "controller")


def test_it_is_healthy_unprivileged_and_on_loopback(stack):
    eventually(lambda: stack.inspect("controller", ".State.Health.Status") == "healthy")
    assert stack.compose("exec", "-T", "controller", "id", "-u") == "10001"
    assert stack.compose("port", "controller", "8000") == f"127.0.0.1:{stack.port}"


def test_a_killed_station_is_dropped_and_taken_back(stack, status):
    stack.compose("kill", "bs1")
    others_go_on_without(status, "bs1")
    stack.compose("start", "bs1")
    all_report(status)


def test_a_station_cut_off_is_dropped_and_taken_back(stack, status):
    link = f"{stack.name}_default", stack.compose("ps", "-q", "bs2")
    run("docker", "network", "disconnect", *link)
    others_go_on_without(status, "bs2")
    run("docker", "network", "connect", *link)
    all_report(status)


def test_a_killed_controller_keeps_what_it_learned(stack, status):
    before = status()
    stack.compose("kill", "controller")
    stack.compose("start", "controller")
    after = eventually(lambda: (now := status()).slot and now)
    assert after.slot >= before.slot > 0
    assert after.observations >= before.observations
    all_report(status)


def test_it_stops_cleanly_and_starts_in_any_order(stack, status):
    stack.compose("stop")
    for service in ("controller", "bs1", "bs2", "bs3"):
        assert stack.inspect(service, ".State.ExitCode") == "0"
    stations = [stack.compose("ps", "-a", "-q", name) for name in ("bs1", "bs2", "bs3")]
    failures = stack.compose("logs", "bs3").count("will keep trying")
    run("docker", "start", *stations)
    eventually(lambda: stack.compose("logs", "bs3").count("will keep trying") > failures)
    stack.compose("start", "controller")
    all_report(status)


def image(name, field):
    return json.loads(run("docker", "image", "inspect", "-f", f"{{{{json {field}}}}}", name).stdout)


def test_the_image_is_slim_and_still_runs_the_other_commands(stack):
    assert image(stack.image, ".Size") - image(stack.base, ".Size") < 500e6
    script = (
        "satcts simulate --slots 20 --runs 1 --jobs 1 --out results && ls results && "
        "python -c 'import h5py, scipy.io, scipy.special, satcts; "
        "satcts.EdgeRic().close(); satcts.create_rate_control().select(0)'"
    )
    done = run("docker", "run", "--rm", "--entrypoint=sh", stack.image, "-c", script)
    assert ".png" in done.stdout


@pytest.mark.parametrize(
    ("option", "said"),
    [("--ulimit=rtprio=1", "running at real-time priority"), ("--cap-add=SYS_NICE", "was refused")],
)
def test_real_time_priority_in_the_image_takes_a_ulimit(stack, option, said):
    if run(
        "docker",
        "run",
        "--rm",
        "--network=none",
        "--cap-add=SYS_NICE",
        "--user=0",
        "--entrypoint=chrt",
        stack.image,
        "-f",
        "1",
        "true",
        check=False,
    ).returncode:
        pytest.skip("this engine gives no container real-time priority")
    script = (
        "satcts serve --scenario /etc/satcts/scenario.toml & "
        "satcts station --id bs1 --slot-us 1000 --slots 1"
    )
    words = "docker", "run", "--rm", "--network=none", option, "--entrypoint=sh", stack.image
    assert said in run(*words, "-c", script).stderr


def test_a_change_to_the_source_keeps_the_libraries_layer(stack):
    before, base = image(stack.image, ".RootFS.Layers"), len(image(stack.base, ".RootFS.Layers"))
    with (stack.checkout / "satcts/_cli/status.py").open("a") as source:
        source.write("# Changed.\n")
    assert "numba" not in stack.compose("build")
    after = image(stack.image, ".RootFS.Layers")
    assert after[: base + 2] == before[: base + 2]
    assert after[base + 2] != before[base + 2]


def test_one_variable_runs_another_scenario_and_leaves_the_demos_state_alone(stack, status):
    demo_slot = status().slot
    stack.compose("up", "-d", SATCTS_SCENARIO="examples/moving.toml")
    eventually(lambda: status().policy == "sat-pooled" and status().slot > 300, timeout_s=120)
    assert status().measurements > 0
    assert status().throughput > 3
    stack.compose("up", "-d")
    assert eventually(lambda: (now := status()).policy == "sat-cts" and now).slot >= demo_slot > 0


def test_an_override_file_can_extend_a_station_and_put_it_on_a_slot_clock(stack, status):
    (stack.checkout / "clock.yml").write_text("""
services:
  clocked:
    extends: {file: docker-compose.yml, service: bs1}
    command: --id bs1 --slot-us 50000 --slots +20
    restart: "no"
""")
    stack.compose("stop", "bs1")
    files = "-f", "docker-compose.yml", "-f", "clock.yml"
    assert "slots on time" in stack.compose(*files, "run", "--rm", "-T", "clocked")
