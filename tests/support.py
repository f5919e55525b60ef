"""Helpers shared by the tests."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from controller.ledger.rules import Ledger
from controller.policies import build_policy
from controller.policies.standalone import Standalone
from controller.problem import Problem
from controller.state_arrays import Checkpoint, Totals
from controller.storage import journal
from controller.storage.database import FORMAT_VERSION, History
from controller.storage.snapshot import capture, unarchived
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


class Driven(Standalone):
    """A policy as users hold it, with stations that a test can take down."""

    def __init__(self, policy):
        super().__init__(policy)
        self.inner, self.problem = policy, policy.problem

    @property
    def counts(self):
        return self.inner.totals.counts[: self.problem.ues]

    def set_stations_up(self, up):
        self._dense._up = np.array(up)

    def copy(self, checkpoint=None):
        """A new policy that is restored from this one."""
        copy = type(self.inner)(self.problem)
        assert copy.restore(checkpoint or self.inner.checkpoint(), self.inner.totals) != bool(
            checkpoint
        )
        return Driven(copy)


def driven(name, shape, **parameters):
    return Driven(build_policy(name, shape, **parameters))


def with_counts(policy, acks, nacks, slot=0):
    """Takes a policy that has decided nothing."""
    totals = Totals(policy.problem)
    totals.counts[: len(acks)] = np.stack([nacks, acks], axis=-1)
    policy.restore(Checkpoint({}, {"decisions": np.array(slot)}), totals)
    return policy


def resumed(history, clock):
    """A ledger as a restart makes it. Its policy must stand just where it stood."""
    state, _, events = history.replay()
    for event in events:
        state.apply(event)
    ledger = Ledger(state, clock)
    assert ledger.driver.resume(*history.replay())
    return ledger


def from_snapshot(ledger):
    snapshot = unarchived(capture(ledger.state, ledger.driver.checkpoint())())
    return resumed(History(FORMAT_VERSION, snapshot, []), ledger.clock)


def from_journal(events, clock=time.monotonic):
    return resumed(History(FORMAT_VERSION, None, [journal.encode(events)]), clock)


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


def eventually(condition, timeout_s=60, every_s=0.03):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every_s)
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


def rounded(figures):
    """As plain data, without the last digits, which depend on how sums were batched."""
    return json.loads(to_json(figures), parse_float=lambda text: round(float(text), 9))
