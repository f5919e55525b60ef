"""Print the fairness figures of docs/results.md: python scripts/judge_fairness.py [CHANNELS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

from fair_optimum import ARRANGEMENTS, share_of_fair_optimum

from satcts._scenario import Scenario

SEEDS, SLOTS = range(1, 6), range(5000, 10_000)
RATES = [6, 8, 12], "nr-64qam"


def share(channels: str | None, network: dict[str, Any], knowing: bool) -> float:
    settings = network | {"policy": "sat-pooled", "target": "none"}
    setup = Scenario().changed(network=settings, channels={"path": channels}).open()
    return share_of_fair_optimum(setup, SLOTS, knowing)


def main() -> None:
    channels = sys.argv[1] if len(sys.argv) > 1 else None
    print("| Stations | Rates | True ψ | `sat-pooled` | Its worst seed |")
    with ProcessPoolExecutor() as pool:
        for (name, keys), rates in product(ARRANGEMENTS.items(), RATES):
            network = keys | {"rates": rates}
            runs = [pool.submit(share, channels, network | {"seed": s}, False) for s in SEEDS]
            known, learned = share(channels, network, True), [run.result() for run in runs]
            cells = (f"{value:.3f}" for value in (known, sum(learned) / len(runs), min(learned)))
            print(f"| {name} | {rates} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
