"""satcts compare"""

import json
from argparse import Namespace
from pathlib import Path

from bs_emulator.channels.source import MeasuredSource
from satcts._cli.batches import SLOTS, complete
from satcts._cli.common import err, out, print_notes, print_table, scenario_from
from satcts._experiments.contest import Contest, Entry
from satcts._scenario import Setup

_POLICIES, _RUNS = ["sat-cts", "sat-pooled"], 3


def _setup(args: Namespace) -> Setup:
    """Measurements that come with no scenario are replayed as a 5G testbed would meet them."""
    setup = (scenario := scenario_from(args)).open()
    if isinstance(setup.source, MeasuredSource) and not args.scenario:
        print_notes(["With no scenario, the rates are nr-64qam, with soft errors."])
        setup = scenario.changed(network={"rates": "nr-64qam"}, radio={"errors": "soft"}).open()
    print_notes(setup.notes())
    return setup


def _print(entries: list[Entry], setup: Setup) -> None:
    rows = [entry.summary() for entry in entries]
    cells = []
    for entry, row in zip(entries, rows, strict=True):
        share = f"{row['share']:.3f} ± {row['share_std']:.3f}"
        worst = f"{row['worst_ue']} {row['worst_ue_share']:.2f}"
        nacks, handovers = f"{row['nack_share']:.0%}", f"{row['handovers']:.2f}"
        cells.append([entry.name, row["input"], share, nacks, worst, handovers])
    print_table(["policy", "told", "share of oracle", "NACKs", "worst UE", "handovers"], cells)
    if needs := rows[0]["needs"]:
        out.print("\nThroughputs of the UEs that have a target, for the rows above in turn:")
        by_ue = (
            [ue, f"{need['target']:g}", *(f"{row['needs'][ue]['throughput']:.2f}" for row in rows)]
            for ue, need in needs.items()
        )
        print_table(["UE", "target", *(entry.name for entry in entries)], by_ue)
    tuned = ", ".join(
        f"{name} = {value:g}" for name, value in sorted(rows[-1]["parameters"].items())
    )
    oracle = (
        "The oracle, here a local search," if setup.scenario.radio.interference else "The oracle"
    )
    out.print(
        f"{oracle} gets {entries[0].comparison.optimum:.2f} a UE. Shares are net of the sweeps' "
        "air time and of handovers, which are counted for a UE and second. The last row is "
        f"standard practice at its best, with {tuned or 'its defaults'}.",
        soft_wrap=True,
    )


def _draw(entries: list[Entry], folder: Path) -> None:
    from satcts._experiments import plots, tracks

    plots.save(tracks.beam_tracks(entries), folder / "compare")
    err.print(f"The picture is {folder / 'compare.png'}")


def run(args: Namespace) -> None:
    (setup := _setup(args)).check_ack_delay()
    policies = list(dict.fromkeys(args.policy or _POLICIES))
    slots, runs = args.slots or SLOTS, args.runs or _RUNS
    contest = Contest(setup, policies, slots, runs)
    entries = contest.run(lambda comparisons: complete(comparisons, args))
    if args.json:
        facts = {"optimum": entries[0].comparison.optimum, "target": setup.network.target}
        facts |= {"slots": slots, "runs": runs} | setup.scenario.station.model_dump()
        print(json.dumps(facts | {"results": [entry.summary() for entry in entries]}))
    else:
        _print(entries, setup)
    _draw(entries, args.out)
