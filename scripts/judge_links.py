"""Prints the tables of docs/results.md: python scripts/judge_links.py [FOLDER]

The folder has sionna_canyon.npz. Without it the canyon is left out.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from link_cases import Link, awkward_links, judging_links, tuning_link

SEEDS = range(100, 112)
MOST_BLER = {None: 1, 0.1: 0.115, 0.01: 0.015}  # by target
OLLA_STEPS_DB = 0.03, 0.06, 0.125, 0.25, 0.5, 1, 2, 4


def scores(links: Sequence[Link], bler_target: float | None = None) -> list[float]:
    """Returns the share and BLER of olla at its best step for these links, and those of bayes.

    With a target, only the steps that hold it count, unless none does.
    """

    def mean(name: str, **keywords: float) -> list[float]:
        runs = [
            link.play(name, n, bler_target=bler_target, **keywords) for n, link in enumerate(links)
        ]
        return [*np.mean(runs, axis=0)]

    ollas = [mean("olla", nack_step_db=step) for step in OLLA_STEPS_DB]
    holding = [olla for olla in ollas if olla[1] <= MOST_BLER[bler_target]]
    return [*max(holding or ollas), *mean("bayes")]


def print_table(
    links_of: Callable[[int], dict[str, Link]], bler_target: float | None = None
) -> None:
    by_seed = [links_of(seed) for seed in SEEDS]
    rows = {name: scores([links[name] for links in by_seed], bler_target) for name in by_seed[0]}
    print(f"\nBLER target: {bler_target}\n")
    print("| Link | olla | BLER | bayes | BLER |\n|---|---|---|---|---|")
    for name, row in rows.items():
        print("| {} | {:.3f} | {:.1%} | {:.3f} | {:.1%} |".format(name, *row))
    olla, bayes = (geometric_mean(row[column] for row in rows.values()) for column in (0, 2))
    print(f"| Geometric mean | {olla:.3f} | | {bayes:.3f} | |", flush=True)


def main() -> None:
    judging = partial(judging_links, data=Path(sys.argv[1]) if sys.argv[1:] else None)
    for bler_target in MOST_BLER:
        print_table(judging, bler_target)
    print_table(awkward_links)
    tuned = [scores([tuning_link(seed)]) for seed in range(160)]
    olla, bayes = (geometric_mean(row[column] for row in tuned) for column in (0, 2))
    print(f"\nOn the links for tuning: olla {olla:.3f}, bayes {bayes:.3f}")


if __name__ == "__main__":
    main()
