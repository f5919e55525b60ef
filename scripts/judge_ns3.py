"""Print ns-3's table in docs/results.md. A run is a real controller, a station and ns-3.

make -C examples/ns3 && python scripts/judge_ns3.py [SEED ...]
"""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from satcts import Client
from satcts._scenario_file import load_scenario

EXAMPLE = Path(__file__).parent.parent / "examples" / "ns3"
SATCTS = [sys.executable, "-m", "satcts"]
KINDS = "stand", "walk", "drive"

Score = dict[str, dict[str, float]]  # by UE: what it got, and the best there was


class Setting(NamedTuple):
    policy: str
    sweep_every: int = 0
    rate_control: str = ""


SETTINGS = [
    Setting("sat-pooled"),
    Setting("sat-pooled", 160),
    Setting("sweep-olla", 160),
    Setting("sat-pooled", 160, "bayes"),
    Setting("sweep-olla", 160, "bayes"),
    Setting("sweep-olla", 160, "olla"),
]
HOLD = 10  # under rate control, which also gets a CQI so often


def play(setting: Setting, seed: int, slots: int = 10_000, target: float | None = None) -> Score:
    chosen = {"policy": setting.policy, "seed": seed, "target": target}
    network = load_scenario(EXAMPLE / "ns3.toml").shape().model_copy(update=chosen)
    serve = [*SATCTS, "serve", "--port=0"]
    with (
        TemporaryDirectory() as folder,
        subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as controller,
    ):
        try:
            assert controller.stdout is not None
            url, score = controller.stdout.readline().split()[-1], Path(folder, "score.json")
            with Client(url, timeout_s=300) as client:
                client.set_network(network)
            hold = HOLD if setting.rate_control else 1
            sweeps = f"--sweepEvery={setting.sweep_every}", f"--reportEvery={hold * (hold > 1)}"
            radio = shlex.join([f"{EXAMPLE}/radio", f"--seed={seed}", f"--score={score}", *sweeps])
            station = ["station", "--id=mast", f"--controller={url}", f"--slots={slots // hold}"]
            station += [f"--hold={hold}", f"--rate-control={setting.rate_control or 'none'}"]
            bridge = "--radio=satcts:Bridge", f"--radio-option=command={radio}"
            subprocess.run([*SATCTS, *station, *bridge], check=True)
        finally:
            controller.terminate()
        result: Score = json.loads(score.read_text())
    return result


def mean(score: Score, field: str, kind: str = "") -> float:
    return fmean(ue[field] for name, ue in score.items() if name.startswith(kind))


def share(score: Score, kind: str = "") -> float:
    return mean(score, "got", kind) / mean(score, "best", kind)


def print_row(name: str, scores: list[Score]) -> None:
    shares = [share(score) for score in scores]
    by_kind = [fmean(share(score, kind) for score in scores) for kind in KINDS]
    cells = " | ".join(f"{value:.3f}" for value in [fmean(shares), *by_kind])
    print(f"| {name} | {cells} | {' '.join(f'{value:.2f}' for value in shares)} |", flush=True)


def main(seeds: list[int]) -> None:
    print(f"| Policy | All | {' | '.join(KINDS)} | By seed |")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = {each: [pool.submit(play, each, seed) for seed in seeds] for each in SETTINGS}
        for (policy, period, rate_control), futures in runs.items():
            name = " + ".join(filter(None, [policy, rate_control]))
            told = f"4 beams every {period}" if period else "ACKs alone"
            print_row(f"{name}, {told}", [future.result() for future in futures])


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1])
