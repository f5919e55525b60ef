"""The varied worlds that policies are tuned on: the emulator's own, drawn at random from a seed."""

from pathlib import Path
from typing import Any

import numpy as np

from bs_emulator.air.beams import decibels
from satcts._experiments.scorecard import first_optimum
from satcts._scenario import Scenario

SLOTS, CHANGE_SLOT = 10_000, 2001
# Antennas, beams, and their rows.
_ARRAYS = [
    (8, 8, 1), (8, 16, 1), (16, 32, 1), (16, 64, 1), (16, 64, 1), (24, 64, 1), (32, 32, 1),
    (32, 64, 1), (48, 48, 1), (64, 64, 1), (64, 64, 1), (64, 128, 1), (64, 256, 1), (32, 32, 4),
    (64, 64, 8), (64, 128, 4),
]  # fmt: skip
# Metres a second and milliseconds a slot.
_MOTIONS = [(1.4, 1), (3, 1), (8, 1), (8, 1), (14, 1), (30, 0.125), (30, 0.5), (1.4, 4), (0.7, 10)]


def _pick(rng: np.random.Generator, options: list[Any]) -> Any:
    return options[rng.integers(len(options))]


def _radio(rng: np.random.Generator, moving: bool, arrays: list[Any]) -> dict[str, Any]:
    # For a UE that stands still, the hard part is to find one narrow beam among many.
    antennas, beams, rows = _pick(rng, arrays + [(64, 64, 1)] * (0 if moving else 12))
    unordered = beams <= 64 and rows == 1 and rng.random() < (0.1 if moving else 0.35)
    return {
        "antennas": antennas,
        "beams": beams,
        "antenna_rows": rows,
        "beam_rows": rows,
        "phase_error_deg": _pick(rng, [50, 80] if unordered else [0, 0, 15, 35]),
        "shuffle_beams": bool(unordered),
        "errors": "soft",
        "error_width_db": _pick(rng, [1, 1, 1, 1, 0.7, 2]),
        "fading": "none",
    }


def _on_a_road(rng: np.random.Generator, ues: int, speed_mps: float) -> dict[str, Any]:
    """A station beside a road, with passers-by that block it and UEs that appear elsewhere."""
    away_m = rng.uniform(0.7, 2.5) * (10 if speed_mps > 2 else 5)
    ends = rng.uniform(0.8, 2.5, (2 * ues, 1)) * away_m * rng.choice([-1, 1], (2 * ues, 1))
    lanes = away_m * rng.uniform(0.8, 1.3, (2 * ues, 1))
    starts = np.hstack([lanes, ends * rng.uniform(-0.5, 1, ends.shape)])
    events: list[dict[str, Any]] = []
    for n in range(ues):
        ue, path = f"ue{n + 1}", [[lanes[n, 0], ends[n, 0]], [lanes[n, 0], -ends[n, 0]]]
        speed = speed_mps * rng.uniform(0.4, 1.1)
        events.append(
            {"kind": "move", "ues": [ue], "path": path[:: _pick(rng, [1, -1])], "speed_mps": speed}
        )
        for slot in rng.integers(1, SLOTS, rng.poisson(_pick(rng, [0.5, 3]))).tolist():
            until, loss_db = slot + int(rng.integers(60, 700)), rng.uniform(3, 20)
            events.append(
                {"kind": "blockage", "ues": [ue], "slot": slot, "until": until, "loss_db": loss_db}
            )
        if rng.random() < 0.35:
            slot = int(rng.integers(2000, SLOTS))
            events.append({"kind": "jump", "ues": [ue], "slot": slot, "to": [f"ue{ues + n + 1}"]})
    stations = [[0, 0, 4], [0, -2 * away_m, 4], [2.5 * away_m, away_m, 4]][
        : _pick(rng, [1, 1, 1, 2, 3])
    ]
    generate = {"stations": stations, "ues": starts.tolist(), "paths": int(rng.integers(1, 5))}
    generate |= {"seed": int(rng.integers(100)), "path_loss_exponent": 2}
    return {"channels": {"generate": generate, "ues": ues}, "events": events}


def _standing(rng: np.random.Generator, ues: int, paths: list[Path | None]) -> dict[str, Any]:
    if rng.random() < 0.3:
        generate = {"seed": int(rng.integers(100)), "paths": int(rng.integers(1, 6)), "ues": ues}
        return {"generate": generate}
    channels = {"path": _pick(rng, paths)}
    count = Scenario().changed(channels=channels).open().source.ue_count
    return channels | {"ue_indices": (1 + rng.permutation(count)[:ues]).tolist()}


def _covered(scenario: Scenario, ues: int) -> Scenario:
    """Of those within 30 dB of the best, as nobody puts a UE where there is no coverage."""
    setup = scenario.open()
    best = setup.world().snr(1).max(axis=1)
    order = np.argsort(-best)[: max(ues, (best > 1e-3 * best.max()).sum())]
    spread = order[np.arange(ues) * len(order) // ues]
    return scenario.changed(network={"ues": [setup.network.ues[n] for n in spread]})


def field_world(
    seed: int,
    moving: bool,
    ues: int = 3,
    interference: bool = False,
    arrays: list[Any] = _ARRAYS,
    motions: list[Any] = _MOTIONS,
) -> Scenario:
    """NR's rates, with the power set so that the median UE's best beam has 10 to 20 dB."""
    rng = np.random.default_rng([seed, moving])
    radio = _radio(rng, moving, arrays) | {"interference": interference}
    if moving:
        speed_mps, radio["slot_ms"] = _pick(rng, motions)
        tables = _on_a_road(rng, ues, speed_mps)
    else:
        used = [1, 2, 3][: _pick(rng, [1, 2, 3, 3]) if radio["beams"] <= 64 else 1]
        tables = {"channels": _standing(rng, 4 * ues, [None]) | {"stations": used}}
    network = {"rates": _pick(rng, ["nr-64qam"] * 4 + ["nr-256qam"]), "seed": seed}
    network["slots_in_flight"] = _pick(rng, [1] * 6 + [4, 8])
    scenario = Scenario.model_validate(tables | {"radio": radio, "network": network})
    if not moving:
        scenario = _covered(scenario, ues)
    setup = scenario.open()
    world = setup.world()
    levels_db = np.array([decibels(world.snr(slot).max(axis=1)) for slot in range(1, SLOTS, 500)])
    best_db = np.median(levels_db)
    stations = [station.model_dump() for station in setup.network.stations]
    if radio["shuffle_beams"]:
        stations = [station | {"codebook": "unordered"} for station in stations]
    power_dbm = scenario.radio.power_dbm + rng.uniform(10, 20) - best_db
    return scenario.changed(radio={"power_dbm": power_dbm}, network={"stations": stations})


def paper_world(
    seed: int, paths: list[Path | None], share: float = 0.93, changing: bool = False
) -> Scenario:
    """Three rates and fading. The target is that share of g*."""
    rng = np.random.default_rng([seed, 2])
    radio = {
        "beams": _pick(rng, [30, 60, 120, 120, 240]),
        "fading": _pick(rng, ["jitter", "jitter", "gaussian"]),
        "power_dbm": _pick(rng, [27, 35, 42, 50, 50]),
        "shuffle_beams": bool(rng.random() < 0.1),
    }
    network = {"seed": seed, "slots_in_flight": _pick(rng, [1] * 7 + [8])}
    scenario = Scenario().changed(channels=_standing(rng, 12, paths), radio=radio, network=network)
    setup = scenario.open()
    if changing:
        ues = setup.network.ues
        jump = {"kind": "jump", "slot": CHANGE_SLOT, "ues": ues[:4], "to": ues[4:8]}
        events = {"events": [jump if seed % 2 else {"kind": "drift"}]}
        scenario = Scenario.model_validate(scenario.model_dump(exclude_unset=True) | events)
    return scenario.changed(network={"target": share * first_optimum(setup.world(), setup.network)})


def faded_world(seed: int, paths: list[Path | None]) -> Scenario:
    """The paper's fading under NR's rates."""
    radio = {"fading": "jitter" if seed % 3 else "gaussian", "beams": 60 * (1 + seed % 2)}
    world = paper_world(seed, paths).changed(radio=radio, network={"rates": "nr-64qam"})
    world = _covered(world.changed(network={"target": "none"}), 6)
    best_db = np.median(decibels(world.open().world().snr(1).max(axis=1)))
    return world.changed(radio={"power_dbm": world.radio.power_dbm + 18 + seed % 15 - best_db})


def rough_world(seed: int) -> Scenario:
    """Cars pass a small array whose beams are as irregular as measured ones, at up to 29 dB."""
    arrays = [(16, 64, 1), (16, 64, 1), (16, 32, 1), (24, 64, 1)]
    world = field_world(seed, True, arrays=arrays, motions=[(8, 1), (14, 1), (8, 1), (3, 1)])
    radio = {"phase_error_deg": (35, 50)[seed % 2], "power_dbm": world.radio.power_dbm + seed % 10}
    return world.changed(radio=radio, network={"slots_in_flight": 1})


def one_link(seed: int) -> Scenario:
    """One UE stands still before 32 beams, with 8 to 20 dB on the best."""
    radio = {"antennas": 16, "beams": 32, "errors": "soft", "fading": "none"}
    channels = {
        "generate": {"seed": seed, "ues": 1},
        "stations": [1],
        "median_snr_db": 8 + seed % 13,
    }
    return Scenario().changed(channels=channels, radio=radio, network={"rates": "nr-64qam"})
