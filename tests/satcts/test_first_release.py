"""What was written for the first release, taken from its commit, against today's product."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import satcts
from controller.policies import build_policy
from controller.policies.standalone import Standalone
from shared.limits import MAX_COUNT
from tests.support import BODY, ROOT, problem, run

RELEASE = "e915322"
PROGRAM = """
import sys, satcts
print(satcts.__file__)
with satcts.Client(sys.argv[1]) as client:
    client.set_network(client.network())
    answer = client.assign()
    results = [satcts.Result(ue=row.ue, outcome="ack") for row in answer.assignments]
    assert client.feedback(satcts.Feedback(slot=answer.slot, results=results, next=True)).next
    assert (client.status().observations, client.reset().observations) == (5, 0)
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    archive = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"this checkout lacks the history back to {RELEASE}")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(
        folder := tmp_path_factory.mktemp("release")
    )
    return folder


def test_its_client_and_its_exports(release, api):
    assert str(release) in run(sys.executable, "-c", PROGRAM, api.base_url, cwd=release).stdout
    names = run(sys.executable, "-c", "import satcts; print(*satcts.__all__)", cwd=release).stdout
    assert set(names.split()) <= set(satcts.__all__)


@pytest.mark.parametrize("transport", ["rest", "stream"])
def test_its_station_even_on_a_network_that_it_could_not_describe(release, api, transport):
    cell = {"stations": [{"id": "bs1", "beams": 8}], "rates": "nr-64qam", "sharing": "time"}
    api.put("/network", json=BODY | cell | {"target": None})
    api.patch("/ues", json={"ues": [{"id": "ue1", "active": False}, {"id": "ue9", "join": True}]})
    station = "station", "--id=bs1", "--controller", api.base_url, "--transport", transport
    run(sys.executable, "-m", "satcts", *station, "--slots=20", cwd=release)
    assert api.get("/status").json()["observations"] == 100


def test_its_adapter_bridge_and_plug_in_under_a_hold(release, spawn, spawn_controller, tmp_path):
    examples = release / "examples"
    run("gcc", "-o", tmp_path / "radio", examples / "radio.c")
    options = "--scenario=testbed.toml", "--policy=my_policy:WinStay"
    _, url = spawn_controller(*options, cwd=examples)
    bridge = "--radio=satcts:Bridge", f"--radio-option=command={tmp_path / 'radio'}"
    common = "station", "--id=roof", "--controller", url, "--hold=5"
    with satcts.Client(url) as client:
        assert spawn(*common, *bridge, "--slots=10", cwd=examples).wait(60) == 0
        assert client.status().observations == 2 * 5 * 10
        assert spawn(*common, "--radio=my_radio:MyRadio", "--slots=20", cwd=examples).wait(60) == 0
        assert client.status().observations == 2 * 5 * 19  # It reports late, so not the last slot.


class Plain:
    """Has only what the first release asked of a plug-in."""

    def __init__(self, ues, beams, rates, target, seed):
        self.choice = satcts.Choice(np.arange(ues) % sum(beams), np.zeros(ues, int))
        self.target, self.acks = float(target), []

    def select(self):
        return self.choice

    def update(self, choice, acks):
        assert acks.dtype == bool
        self.acks.append(bool(acks[0]))


class Aware(Plain):
    def __init__(self, sharing, **shape):
        super().__init__(**shape)
        self.inner, self.levels = (
            satcts.create_policy("cts", sharing=sharing, **shape | {"target": None}),
            [],
        )

    def select(self, allowed):
        return self.inner.select(allowed)

    def update(self, choice, acks, nacks):
        self.acks.append((acks[0], nacks[0]))

    def measure(self, snr_db):
        self.levels.append(snr_db[0, 1])


def plug_in(kind, monkeypatch, **shape):
    monkeypatch.setattr("controller.policies.plugin.user_policy.load_callable", lambda name: kind)
    learner = build_policy("a:Class", problem(target=None, **shape))
    return Standalone(learner), learner


def test_a_plain_plug_in_gets_counts_as_a_few_outcomes_in_proportion(monkeypatch):
    policy, learner = plug_in(Plain, monkeypatch)
    for acks, nacks in ((3, 1), (MAX_COUNT, MAX_COUNT // 3)):
        policy.update(policy.select(), [acks, 0, 0], nacks=[nacks, 0, 0])
    policy.select()
    assert (len(learner.user.instance.acks), sum(learner.user.instance.acks)) == (4 + 64, 3 + 48)
    counted = learner.totals.counts.sum()
    Standalone(relearner := learner.with_more_ues(problem(4, target=None))).select()
    assert (
        len(relearner.user.instance.acks),
        np.mean(relearner.user.instance.acks),
    ) == pytest.approx((10_000, 0.75), rel=1e-3)
    assert relearner.totals.counts.sum() == counted


@pytest.mark.parametrize("kind", [Plain, Aware])
def test_a_plug_in_is_kept_to_the_mask(kind, monkeypatch):
    policy, _ = plug_in(kind, monkeypatch, beams=(2,), sharing="time")
    assert policy.select([[0, 1], [0, 1], [0, 0]]).beam.tolist() == [1, 1, -1]


def test_a_plug_in_that_asks_gets_counts_and_measurements(monkeypatch):
    policy, learner = plug_in(Aware, monkeypatch)
    policy.update(policy.select(), [700, 0, 0], nacks=[30, 0, 0])
    policy.measure(np.arange(24).reshape(3, 8))
    policy.select()
    assert (learner.user.instance.acks, learner.user.instance.levels) == ([(700, 30)], [1])
