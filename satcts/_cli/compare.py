"""satcts compare"""

from argparse import Namespace
from pathlib import Path

from satcts._cli import batches
from satcts._cli.common import err, out, print_table
from satcts._experiments.contest import AT_ITS_BEST, Entry
from satcts._experiments.study import compared_rows
from satcts._experiments.tables import Row, plus_minus


def _print(entries: list[Entry]) -> None:
    rows = [entry.summary() for entry in entries]
    cells = []
    for entry, row in zip(entries, rows, strict=True):
        share = plus_minus(row["share"], row["share_ci95"], ".3f")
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
    interferes = entries[0].comparison.world.air.radio.interference
    oracle = "The oracle, here a local search," if interferes else "The oracle"
    out.print(
        f"{oracle} gets {entries[0].comparison.optimum:.2f} a UE. Shares are net of the sweeps' "
        "air time and of handovers, which are counted for a UE and second. The last row is "
        f"standard practice at its best, with {tuned or 'its defaults'}.",
        soft_wrap=True,
    )
    batches.print_differences(compared_rows([({}, entries)]), {"share": 3}, AT_ITS_BEST)


def _summary(entries: list[Entry]) -> Row:
    runs, results = entries[0].comparison, [entry.summary() for entry in entries]
    differences = batches.differences(compared_rows([({}, entries)]), ["share"], AT_ITS_BEST)
    for result in results:
        result["difference"] = differences[result["label"]]
    facts = {"optimum": runs.optimum, "target": runs.network.target}
    facts |= {"slots": runs.slots, "runs": runs.repeats} | runs.scenario.station.model_dump()
    return facts | {"results": results, "baseline": AT_ITS_BEST}


def _draw(entries: list[Entry], folder: Path) -> None:
    from satcts._experiments import plots, tracks

    plots.save(tracks.beam_tracks(entries), folder / "compare")
    err.print(f"The picture is {folder / 'compare.png'}")


def run(args: Namespace) -> None:
    points = batches.study_from(args).compare(has_scenario=bool(args.scenario))
    if args.json:
        batches.print_json([(point, _summary(entries)) for point, entries in points])
    for number, (point, entries) in enumerate(points, 1):
        if not args.json:
            batches.print_point(point)
            _print(entries)
        _draw(entries, batches.folder_of(point, number, args.out))
    batches.write_tables(compared_rows(points), ["share"], args.out, AT_ITS_BEST)
