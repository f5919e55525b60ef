"""Helpers shared by the tests."""

import os
import socket
import subprocess
import time
from pathlib import Path

import numpy as np

from controller.policies.problem import Problem
from controller.policies.standalone import Standalone
from satcts._experiments.comparison import Comparison
from satcts._experiments.contest import Entry
from satcts._experiments.run import execute
from satcts._scenario import Scenario
from shared.network import Network

ROOT = Path(__file__).parent.parent
BODY = {
    "stations": [{"id": "bs1", "beams": 4}, {"id": "bs2", "beams": 4}],
    "ues": ["ue1", "ue2", "ue3", "ue4", "ue5"],
    "rates": [6, 8, 12],
    "target": 8,
    "feedback_timeout_ms": 60_000,
}


def network(**changes):
    """Five UEs on two stations of four beams, so both stations always have rows."""
    return Network.model_validate(BODY | changes)


def problem(ues=3, beams=(4, 4), caps=None, **changes):
    stations = [
        {"id": f"bs{index + 1}", "beams": size, "max_ues": caps and caps[index]}
        for index, size in enumerate(beams)
    ]
    return Problem.of(network(ues=[f"ue{n + 1}" for n in range(ues)], stations=stations, **changes))


def teach(learner, choice, acks, nacks=None):
    Standalone(learner).update(choice, acks, *([] if nacks is None else [nacks]))


def with_counts(policy, acks, nacks, slot=0):
    state = {name: array.copy() for name, array in policy.state().items()}
    state["counts"], state["slot"] = np.stack([nacks, acks], axis=-1), np.array(slot)
    policy.restore(state)
    return policy


def trace_scenario(folder, snr_db, radio=None, sweeps=None, **arrays):
    """snr_db[step, UE, station, beam], with NR's rates and soft errors."""
    np.savez(path := folder / "trace.npz", snr_db=snr_db, **arrays)
    radio = {"errors": "soft", "fading": "none"} | (radio or {})
    tables = {"network": {"rates": "nr-64qam"}, "channels": {"path": path}, "radio": radio}
    return Scenario.model_validate(tables | {"sweeps": sweeps})


def contest_row(scenario, policy, sweeps=None, hold=1, slots=4000):
    """A row of `satcts compare`."""
    setup = scenario.open()
    runs = Comparison(setup.network, setup.world().swept_by(sweeps), [policy], slots, 1, hold)
    runs.take_results(map(execute, runs.runs()))
    return Entry(runs).summary()


def results_for(answer):
    """A fixed channel that still varies from slot to slot."""
    return [
        {
            "ue": row["ue"],
            "outcome": "ack" if (row["beam"] + answer["slot"]) % 5 > row["rate_index"] else "nack",
        }
        for row in answer["assignments"]
    ]


def eventually(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def run(*command, cwd=ROOT, timeout=200, check=True, **env):
    done = subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def spelt_out(ues, bits, transmissions):
    """The results that one slot's text of `ack_bits` stands for."""
    acks = dict.fromkeys(ues, 0)
    for ue, bit in zip(ues * transmissions, bits, strict=True):
        acks[ue] += int(bit)
    if transmissions == 1:
        return [{"ue": ue, "outcome": "ack" if n else "nack"} for ue, n in acks.items()]
    return [{"ue": ue, "acks": n, "nacks": transmissions - n} for ue, n in acks.items()]
