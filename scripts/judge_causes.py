"""Print docs/page.md's table: the cause that the status gives a UE, beside the one planted.

    python scripts/judge_causes.py [FIRST_SEED]

The real ledger runs against emulated radios. Each seed places the UEs anew. The first UE is judged.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from bs_emulator.air.world import World
from bs_emulator.radios import checked
from bs_emulator.radios.emulated import EmulatedRadio
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.ledger.status import summarise
from satcts._scenario import Setup
from satcts._scenario_file import scenario_of, with_keys
from shared.messages import Assignment, Feedback, Result
from shared.status import UeStatus
from shared.ues import UeChange

Keys = dict[str, Any]
Plant = Callable[[list[list[float]]], Keys]  # It takes the UEs' positions.
SLOTS, SEEDS = 1500, 10
SWEPT: Keys = {"sweeps.every_slots": 80, "sweeps.air_ms": 0}
WAYS: dict[str, Keys] = {
    "`sat-pooled`, sweeps": SWEPT,
    "`sweep-olla`": SWEPT | {"network.policy": "sweep-olla"},
    "`sat-pooled`, ACKs alone": {},
    "`sat-cts`": {"network.policy": "sat-cts", "network.rates": [1, 3, 5.5]},
}
_LOSS = {"kind": "blockage", "ues": ["ue1"], "loss_db": 35}
_ONE_STATION: Keys = {"channels.stations": [1]}


def _neighbours(ues: list[list[float]]) -> Keys:
    """Two UEs side by side are each tied to a station of their own."""
    keys: Keys = {"radio.interference": True, "channels.generate.paths": 1}
    return keys | {"channels.generate.ues": [ues[0], [ues[0][0] + 0.5, ues[0][1]]]}


def _neighbours_in_bursts(ues: list[list[float]]) -> Keys:
    return _neighbours(ues) | {"traffic": {"busy_slots": 60, "idle_slots": 20}}


# By what is planted: the cause that is true, and how it is planted.
CASES: dict[str, tuple[str | None, Plant]] = {
    "Nothing": (None, lambda ues: {}),
    "No traffic": ("no_traffic", lambda ues: {"traffic": {"busy_slots": 1, "idle_slots": 1e9}}),
    "A handover's gap of 400 slots": (
        "in_handover",
        lambda ues: {"network.handover_slots": 400},
    ),
    "Four UEs for one RF chain": (
        "crowded_out",
        lambda ues: _ONE_STATION | {"network.max_ues": 1, "network.objective": "proportional-fair"},
    ),
    "A neighbour on another station": ("interfered", _neighbours),
    "The same, in bursts": ("interfered", _neighbours_in_bursts),
    "The same neighbour, with no interference": (
        None,
        lambda ues: _neighbours(ues) | {"radio.interference": False},
    ),
    "A blockage of 35 dB": ("blocked", lambda ues: {"events": [_LOSS | {"slot": SLOTS - 400}]}),
    "A loss of 35 dB from the start": ("no_beam", lambda ues: {"events": [_LOSS | {"slot": 1}]}),
}


def setup_of(plant: Plant, way: Keys, seed: int) -> Setup:
    rng = np.random.default_rng(seed)
    across = rng.permutation([-24, -8, 8, 24]) + rng.uniform(-3, 3, 4)
    ues = np.column_stack([rng.uniform(20, 30, 4), across]).tolist()
    generate = {"stations": [[0, -20, 6], [0, 20, 6]], "path_loss_exponent": 2, "seed": seed}
    tables = {
        "network": {"policy": "sat-pooled", "rates": "nr-64qam", "seed": seed},
        "channels": {"generate": generate | {"ues": ues}, "median_snr_db": 24},
        "radio": {"antennas": 16, "beams": 16, "fading": "none", "errors": "soft"},
    }
    keys = {"network.target": "none"} | way | plant(ues)
    return with_keys(scenario_of(tables), keys).open()


class Lab:
    """Plays a scenario whose results come at once, one transmission to a slot."""

    def __init__(self, setup: Setup) -> None:
        self._now, self._rows = 0.0, list[Assignment]()
        self.ledger = Ledger(ControllerState(), lambda: self._now)
        self.ledger.configure(network := setup.network)
        self.world = setup.world()
        self._names = [station.id for station in network.stations]
        self.radios = {name: self._radio(setup, name) for name in self._names}

    def _radio(self, setup: Setup, name: str) -> EmulatedRadio:
        stations = sorted(self._names, key=name.__ne__)
        return EmulatedRadio(
            setup.network.ues,
            lambda ues: World(setup.source, ues, stations, setup.scenario.air, setup.network),
            lambda: [row for row in self._rows if row.station != name],
        )

    def play(self, slots: int) -> None:
        ledger = self.ledger
        for slot in range(ledger.state.slot + 1, ledger.state.slot + slots + 1):
            self._now += 0.1  # It is longer than the ledger rests after a slot with no rows.
            ledger.expire()
            record = ledger.assign(slot)
            assert record
            self._rows = [Assignment(**row) for row in record.answer()["assignments"]]
            for name, radio in self.radios.items():
                own = [row for row in self._rows if row.station == name]
                output = checked(radio.transmit(slot, own))
                results = [Result(ue=r.ue, outcome=r.outcome or "not_sent") for r in output.reports]
                told = {"results": results, "measurements": output.measurements}
                ledger.report(Feedback.model_validate(told | {"slot": slot, "station": name}))
                ledger.change_ues(output.changes)

    def tie(self, ue: str, station: str) -> None:
        self.ledger.change_ues([UeChange(id=ue, allowed={station: "all"})])

    def first_ue(self) -> UeStatus:
        return summarise(self.ledger).ues[0]


def judged(case: str, way: str, seed: int) -> UeStatus:
    truth, plant = CASES[case]
    lab = Lab(setup := setup_of(plant, WAYS[way], seed))
    if len(setup.network.ues) == 2:
        lab.tie("ue1", "bs1")
        lab.tie("ue2", "bs2")
    if truth == "in_handover":
        lab.tie("ue1", "bs1")
        lab.play(SLOTS - 250)
        lab.tie("ue1", "bs2")
    lab.play(SLOTS - lab.ledger.state.slot)
    while truth != "no_traffic" and not lab.first_ue().active:
        lab.play(10)
    return lab.first_ue()


def main() -> None:
    first = int(sys.argv[1]) if sys.argv[1:] else 1
    print("| Planted | " + " | ".join(WAYS) + " |\n|" + "---|" * (len(WAYS) + 1))
    for case in CASES:
        cells = []
        for way in WAYS:
            said = Counter(judged(case, way, first + n).cause or "none" for n in range(SEEDS))
            cells.append(", ".join(f"{count} `{cause}`" for cause, count in said.most_common()))
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
