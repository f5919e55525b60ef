"""Print docs/shadow.md's table: what a shadow run expects to gain, beside the truth.

    python scripts/judge_shadow.py

A real controller watches emulated stations that follow a plain controller of their own.
"""

from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.statistics.recent import WINDOW_SLOTS
from satcts import Client, Recording, load_run
from satcts._bench.rig import play_until, server
from satcts._fleet import SATCTS
from satcts._scenario import Setup
from satcts._scenario_file import scenario_of, with_keys
from shared.status import ShadowStatus

EXAMPLES = Path(__file__).parent.parent / "examples"
SLOTS, SEEDS = 1000, (1, 2, 3)
# At the usual power nearly every UE would have the top MCS.
WEAK = {"radio.power_dbm": 25, "radio.errors": "soft", "radio.fading": "none"}
NR = WEAK | {"network.rates": "nr-64qam"}
SWEPT = {"sweeps.every_slots": 40, "sweeps.air_ms": 0}
SAT_CTS = {"network.policy": "sat-cts"}
CASES: dict[str, tuple[Path | None, Mapping[str, Any]]] = {
    "The paper's world, with sweeps": (None, SWEPT),
    "NR's rates, with sweeps": (None, NR | SWEPT),
    "NR's rates, ACKs alone": (None, NR),
    "Sweeps that read 4 dB high": (None, NR | SWEPT | {"sweeps.offset_db": 4}),
    "Fades": (None, NR | SWEPT | {"fades.sd_db": 3}),
    "Time sharing": (None, NR | SWEPT | {"network.sharing": "time"}),
    "One RF chain a station": (None, NR | SWEPT | {"network.max_ues": 1}),
    "Interference": (None, NR | SWEPT | {"radio.interference": True, "network.interference": True}),
    "`moving.toml`": (EXAMPLES / "moving.toml", {}),
    "`sat-cts` in the paper's world, target 7": (None, SAT_CTS | {"network.target": 7}),
    "The same with no target": (None, SAT_CTS),
}


class Verdict(NamedTuple):
    """Its throughputs are for a UE, over the status's window."""

    theirs: float
    agreement: float
    estimated_share: float
    estimated_gain: float
    true_gain: float  # of the proposals, by the emulator's channels
    gain_in_control: float  # in as many slots after the switch


def proposals_worth(setup: Setup, watched: Recording, first_slot: int) -> float:
    """Returns their mean rate × ψ for a UE. No case here has UEs that idle."""
    layout, world, worths = Layout(setup.network, 0), setup.world(), list[float]()
    proposed = watched.decisions.dropna(subset="station")
    for slot in range(first_slot, first_slot + WINDOW_SLOTS):
        beams, rates = np.full((2, len(layout.ues)), -1)
        rows = proposed[proposed["slot"] == slot]
        ues, stations = rows["ue"].map(layout.ue_index), rows["station"].map(layout.station_index)
        beams[ues] = np.take(layout.first_beam, stations) + rows["beam"]
        rates[ues] = rows["rate_index"]
        worth = world.throughput(slot, beams, rates) * layout.problem.time_shares(beams[None])[0]
        worths.append(worth.mean())
    return fmean(worths)


def judge(scenario: Path | None, keys: Mapping[str, Any], slots: int = SLOTS) -> Verdict:
    shadow = {"network.mode": "shadow", "network.policy": "sat-pooled", "network.target": "none"}
    setup = with_keys(scenario_of(scenario), shadow | dict(keys)).open()
    with (
        TemporaryDirectory() as state,
        server([*SATCTS, "serve", "--port=0", f"--state={state}", "--record"]) as url,
        Client(url, timeout_s=300) as client,
    ):
        client.set_network(setup.network)
        play_until(setup, url, slots)
        before, watched = client.status(), load_run(state)
        worth = proposals_worth(setup, watched, slots - WINDOW_SLOTS + 1)
        client.set_mode("control")
        play_until(setup, url, slots + WINDOW_SLOTS)
        ours = client.status().throughput
    seen = before.shadow or ShadowStatus()
    figures = before.throughput, ours, seen.agreement, seen.estimated_share, seen.estimated_gain
    theirs, ours, agreement, share, estimate = np.array(figures, float).tolist()
    return Verdict(theirs, agreement, share, estimate, worth - theirs, ours - theirs)


if __name__ == "__main__":
    for name, (path, keys) in CASES.items():
        verdicts = [judge(path, {**keys, "network.seed": seed}) for seed in SEEDS]
        theirs, agreement, share, *gains = np.mean(verdicts, axis=0)
        cells = [name, f"{theirs:.2f}", f"{agreement:.0%}", f"{share:.0%}"]
        cells += [f"{gain:+.2f}" for gain in gains]
        print(f"| {' | '.join(cells)} |", flush=True)
