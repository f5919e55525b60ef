"""Sets recorded runs side by side, on one self-contained page with its figures and tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from satcts._experiments import plots
from satcts._experiments.report import embedded, render
from satcts._experiments.tables import write_rows
from satcts._recordings.recording import Recording

MEASURES = {"throughput": "{:.2f}", "bler": "{:.1%}", "handovers": "{:,.0f}"}
_POINTS, _MOST_NAMED_UES = 100, 40


def joined(recordings: Mapping[str, Recording], table: str) -> pd.DataFrame:
    """Takes them by folder. Each row gets the `name` of its run, which no other run has."""
    parts = []
    for folder, recording in recordings.items():
        rows: pd.DataFrame = getattr(recording, table)
        names = (
            f"{folder}: " * (len(recordings) > 1) + rows["run"].astype(str) + " " + rows["label"]
        )
        parts.append(rows.assign(name=names, folder=folder))
    return pd.concat(parts, ignore_index=True)


def spelt(measure: str, value: float) -> str:
    return "–" if pd.isna(value) else MEASURES[measure].format(value)


def by_ue(ues: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Returns a row for each UE and a column for each run, in the order of their coming."""
    table = ues.pivot(index="ue", columns="name", values=measure)
    return table.reindex(index=ues["ue"].unique(), columns=ues["name"].unique())


def _over_time(slots: pd.DataFrame) -> Figure:
    figure, axes = plots.new_axes(plots.LABELS["delivered"], "Slot of the run", width=7)
    styles = plots.styles(slots["name"].unique().tolist())
    for name, own in slots.groupby("name", sort=False):
        age = own["slot"] - own["slot"].min() + 1
        bins = age // max(1, int(age.max()) // _POINTS)
        colour, marker = styles[str(name)]
        means = age.groupby(bins).mean(), own["throughput"].groupby(bins).mean()
        axes.plot(*means, color=colour, marker=marker, markevery=0.1, ms=3.5, lw=1.1, label=name)
    axes.set(xlim=(0, None), ylim=(0, None))
    return plots.with_legend(figure)


def _bars(ues: pd.DataFrame) -> Figure:
    figure, styles = Figure(figsize=(7, 5)), plots.styles(ues["name"].unique().tolist())
    labels = plots.LABELS["delivered"], "BLER", "Handovers"
    for axes, measure, label in zip(figure.subplots(3, sharex=True), MEASURES, labels, strict=True):
        table = by_ue(ues, measure)
        places, width = np.arange(len(table)), 0.8 / max(1, len(styles))
        for number, name in enumerate(table.columns):
            look = {"color": styles[name][0], "label": name * (measure == "bler")}
            axes.bar(places - 0.4 + (number + 0.5) * width, table[name], width, **look)
        axes.set(ylabel=label, ylim=(0, None))
    named = places[:: len(places) // _MOST_NAMED_UES + 1]
    axes.set_xticks(named, table.index[named], rotation=90 * (len(named) > 15))
    return plots.with_legend(figure)


def write_report(runs: pd.DataFrame, ues: pd.DataFrame, slots: pd.DataFrame, folder: Path) -> Path:
    for name, table in (("runs", runs), ("ues", ues)):
        write_rows(
            table.astype(object).where(table.notna(), None).to_dict("records"),
            folder / f"{name}.csv",
        )
    figures = embedded({"throughput": _over_time(slots), "ues": _bars(ues)}, folder)
    tables = {measure: by_ue(ues, measure) for measure in MEASURES}
    facts = {"runs": runs.to_dict("records"), "tables": tables, "spelt": spelt}
    return render("recorded.html", folder, figures=figures, **facts)
