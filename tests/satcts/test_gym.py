import sys

import gymnasium
import httpx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import satcts
from satcts.gym import Agent
from tests.support import ROOT, run

NAME = "satcts.gym:Network-v0"
SMALL = {"channels.ues": 3, "radio.beams": 8, "radio.antennas": 8}
CELL = {
    "network": {"rates": "nr-64qam", "handover_slots": 1.5, "max_ues": 1},
    "station": {"hold": 2},
    "traffic": {"busy_slots": 20, "idle_slots": 10},
    "sweeps": {"every_slots": 10},
    "positions": {},
}


class Reactive(Agent):
    """Its action depends on every part of the observation."""

    def act(self, observation, mask):
        seen = sum(part.reshape(len(mask), -1).sum(axis=1) for part in observation.values())
        choices = map(np.flatnonzero, mask)
        return [own[int(abs(n)) % len(own)] for own, n in zip(choices, seen, strict=True)]


def episode(env, seed):
    (seen, info), rewards, actions, is_over = env.reset(seed=seed), [], [], False
    while not is_over:
        actions.append(Reactive.act(None, seen, np.array(info["action_mask"])))
        seen, reward, _, is_over, info = env.step(actions[-1])
        assert seen in env.observation_space
        rewards.append(reward)
    return rewards, actions


@pytest.mark.parametrize("scenario", [None, CELL, ROOT / "examples/cell.toml"])
def test_it_passes_gymnasiums_checks(scenario):
    check_env(gymnasium.make(NAME, scenario=scenario).unwrapped)


def test_an_episode_repeats_from_its_seed():
    first, second = (gymnasium.make(NAME, scenario=CELL, steps=40, settings=SMALL) for _ in "ab")
    assert episode(first, 4) != episode(first, 3) == episode(second, 3)
    assert episode(first, None) == episode(second, None) != episode(second, None)


def test_the_masks_follow_the_traffic_and_can_be_sampled_from():
    env, idle = gymnasium.make(NAME, scenario=CELL, settings=SMALL), 0
    _, info = env.reset(seed=1)
    for _ in range(60):
        masks = np.array(info["action_mask"])
        assert env.unwrapped.action_masks().tolist() == masks.ravel().tolist()
        *_, info = env.step(env.action_space.sample(mask=info["action_mask"]))
        idle += (is_idle := masks.sum(axis=1) == 1).sum()
        assert not info["throughputs"][is_idle].any()
    assert 0 < idle < 3 * 60


@pytest.mark.parametrize("action", [[0, 0], [0.5, 0, 0], [-1, 0, 0], [73, 0, 0], None])
def test_a_bad_action_is_named(action):
    (env := gymnasium.make(NAME, settings=SMALL).unwrapped).reset()
    with pytest.raises(satcts.InputError, match="3 whole numbers from 0 to 72"):
        env.step(action)


@pytest.mark.parametrize("more", [{}, {"network": {"sharing": "time"}}, CELL | {"traffic": None}])
def test_an_agent_gets_in_simulate_what_it_got_in_training(more):
    env = gymnasium.make(NAME, scenario=more, steps=50, settings=SMALL)
    slots = 50 * more.get("station", {}).get("hold", 1)
    table = satcts.simulate(more, policies=Reactive, slots=slots, runs=1, seed=7, settings=SMALL)
    assert table["throughput"][0] == pytest.approx(np.mean(episode(env, 7)[0]))
    assert table["throughput"][0] > 0


def test_an_agent_acts_behind_a_server_as_in_training(spawn_controller, spawn, tmp_path):
    (path := tmp_path / "one.toml").write_text("[channels]\nues = 1\nstations = [1]")
    rewards, actions = episode(gymnasium.make(NAME, scenario=path, steps=30), 1)
    options = "--scenario", path, "--state", tmp_path, "--record"
    _, url = spawn_controller(*options, "--policy=tests.satcts.test_gym:Reactive", cwd=ROOT)
    assert (
        spawn("station", "--id=bs1", *options[:2], "--controller", url, "--slots=30").wait(60) == 0
    )
    results = satcts.load_run(tmp_path).results
    assert (3 * results["beam"] + results["rate_index"]).tolist() == [own for (own,) in actions]
    assert (results["rate"] * results["acks"]).tolist() == rewards
    assert httpx.get(f"{url}/status", trust_env=False).json()["phase"] == "custom"


def test_without_gymnasium_it_says_what_to_install():
    program = "import sys; sys.modules['gymnasium'] = None; import satcts.gym"
    assert "[gym]" in run(sys.executable, "-c", program, check=False).stderr.splitlines()[-1]
