"""Figures sized for one column of a paper, and legible in grey."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from satcts._experiments.comparison import Comparison, Spread
from satcts._experiments.tables import Row

matplotlib.rcParams.update(
    {
        "font.family": "STIXGeneral",
        "font.size": 9,
        "legend.fontsize": 8,
        "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
        "text.parse_math": False,  # Ids and policy names are users' text.
        "axes.spines.top": False,
        "axes.spines.right": False,
        "figure.constrained_layout.use": True,
    }
)

LABELS = {
    "satisficing_regret": "Cumulative satisficing regret",
    "standard_regret": "Cumulative standard regret",
    "throughput": "Mean throughput per UE so far",
    "delivered": "Throughput per UE",
    "share": "Share of the oracle's throughput",
    "jain": "Jain's fairness index",
    "log_utility": "Sum of log utilities",
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_STYLES = {
    "sat-cts": ("#0072B2", "o"),
    "sat-cts-strict": ("#56B4E9", "s"),
    "sat-cts-w": ("#E69F00", "^"),
    "cts": ("#CC79A7", "v"),
    "cucb": ("#D55E00", "x"),
    "sat-pooled": ("#009E73", "D"),
    "sweep-olla": ("#555555", "<"),
}
_OTHER_STYLES = ("#000000", "P"), ("#882255", "h"), ("#999933", "*")
_LEGEND_LETTERS_AN_INCH = 18
_PHASE_COLOURS = {"cover": "#999999", "cts": "#E69F00", "mean": "#56B4E9", "lcb": "#0072B2"}
_PHASE_COLOURS |= {"ucb": "#D55E00", "explore": "#CC79A7"}


def save(figure: Figure, stem: Path) -> None:
    figure.savefig(stem.with_suffix(".pdf"))
    figure.savefig(stem.with_suffix(".png"), dpi=300)


def styles(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Returns each one's colour and marker. A built-in policy always has the same."""
    others = cycle(
        [*(style for name, style in _STYLES.items() if name not in names), *_OTHER_STYLES]
    )
    return {name: _STYLES.get(name) or next(others) for name in names}


def new_axes(label: str, x_label: str = "Slot", width: float = 3.5) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, 2.8))
    axes = figure.add_subplot(xlabel=x_label, ylabel=label)
    axes.grid(alpha=0.25, linewidth=0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    labels = [label for axes in figure.axes for label in axes.get_legend_handles_labels()[1]]
    letters = _LEGEND_LETTERS_AN_INCH * figure.get_figwidth()
    columns = max(1, int(letters / (6 + max(map(len, labels), default=0))))
    figure.legend(loc="outside upper center", ncols=columns, frameon=False, columnspacing=1.2)
    return figure


def error_bars(summary: list[Row], keys: Sequence[str], by: str, measure: str) -> Figure:
    """Draws means with their 95% intervals: over the first key, or with none side by side."""
    label = LABELS.get("delivered" if measure == "throughput" else measure)
    figure, axes = new_axes(label or measure.replace("_", " ").capitalize(), "".join(keys[:1]))
    series = defaultdict[str, list[Row]](list)
    for line in summary:
        series[", ".join([str(line[by]), *(f"{k} = {line[k]}" for k in keys[1:])])].append(line)
    places = [line[keys[0]] for line in summary] if keys else [*series]
    is_scale = all(type(place) in (int, float) for place in places)
    ticks = [] if is_scale else [*dict.fromkeys(map(str, places))]
    for number, (name, (colour, marker)) in enumerate(styles([*series]).items()):
        if is_scale:
            lines = sorted(series[name], key=lambda line: line[keys[0]])
            x = [line[keys[0]] for line in lines]
        else:
            lines, aside = series[name], 0.4 * (number + 0.5) / len(series) - 0.2
            x = [ticks.index(str(line[keys[0]])) + aside if keys else number for line in lines]
        means, widths = ([line[key] for line in lines] for key in ("mean", "ci95"))
        form = marker + "-" * is_scale
        axes.errorbar(
            x, means, widths, fmt=form, color=colour, ms=3.5, lw=1.1, capsize=2.5, label=name
        )
    if not is_scale:
        axes.set_xticks(range(len(ticks) * bool(keys)))
        axes.xaxis.set_major_formatter(lambda place, _: ticks[round(place)])
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    return with_legend(figure)


def curves(comparison: Comparison, measure: str, spread: Spread = "std") -> Figure:
    """Draws the mean over the runs, in a band of that spread."""
    figure, axes = new_axes(LABELS[measure])
    slots = comparison.points
    for index, (policy, (colour, marker)) in enumerate(styles(comparison.policies).items()):
        mean, std = comparison.curve(policy, measure, spread)
        # Markers are staggered, so curves that coincide can still be seen.
        style = {"marker": marker, "markersize": 3.5, "markevery": (0.03 * (index + 1), 0.2)}
        axes.plot(slots, mean, color=colour, linewidth=1.1, label=policy)[0].set(**style)
        axes.fill_between(slots, mean - std, mean + std, color=colour, alpha=0.18, linewidth=0)
    target = comparison.network.target
    if measure == "throughput" and target is not None and target <= 2 * comparison.optimum:
        axes.axhline(target, color="black", ls=":", lw=0.8, label="target")
    axes.set_xlim(0, comparison.slots)
    return with_legend(figure)


def growth(comparison: Comparison, policy: str) -> Figure:
    """Draws standard regret ÷ ln²T, which stays bounded if regret grows no faster than log²T."""
    figure, axes = new_axes("Standard regret ÷ ln² T")
    slots = np.array(comparison.points)
    shown = slots >= 10
    mean, std = (
        part[shown] / np.log(slots[shown]) ** 2
        for part in comparison.curve(policy, "standard_regret")
    )
    axes.plot(slots[shown], mean, color=_STYLES[policy][0], linewidth=1.3, label=policy)
    axes.fill_between(slots[shown], mean - std, mean + std, color=_STYLES[policy][0], alpha=0.2)
    axes.set(xlabel="Slot T", xlim=(0, comparison.slots), ylim=(0, None))
    axes.locator_params(axis="x", nbins=4)
    return with_legend(figure)


def phases(comparison: Comparison) -> Figure:
    figure, axes = new_axes("")
    left, labelled = np.zeros(len(comparison.policies)), set()
    for row, policy in enumerate(comparison.policies):
        for phase, shares in comparison.phase_shares(policy).items():
            label, colour = "" if phase in labelled else phase, _PHASE_COLOURS.get(phase, "#555555")
            axes.barh(row, shares[-1], left=left[row], color=colour, label=label)
            left[row] += shares[-1]
            labelled.add(phase)
    axes.set_yticks(range(len(left)), comparison.policies)
    axes.yaxis.set_major_formatter(lambda row, _: comparison.policies[round(row)])
    axes.set(xlabel="Share of slots", xlim=(0, 1), ylim=(len(left) - 0.5, -0.5))
    axes.grid(visible=False)
    return with_legend(figure)


def snr_map(world: World, snr_db: Array, beam_ids: list[str] | None) -> Figure:
    figure = Figure(figsize=(7, min(9, 1.4 + 0.16 * len(world.ues))))
    panels = figure.subplots(1, len(world.stations), sharey=True, squeeze=False)[0]
    top = max(10.0, float(snr_db.max()))
    parts = np.split(np.maximum(snr_db, top - 60), np.cumsum(world.beams)[:-1], axis=1)
    for axes, station, part in zip(panels, world.stations, parts, strict=True):
        image = axes.imshow(part, aspect="auto", interpolation="nearest", vmin=top - 60, vmax=top)
        axes.set(title=station, xlabel="Beam")
        if beam_ids:
            beams = range(0, part.shape[1], -(-part.shape[1] * len(parts) // 18))
            axes.set_xticks(beams, [beam_ids[beam] for beam in beams])
            axes.set_xlabel("Beam, by the file's id")
    rows = range(0, len(world.ues), -(-len(world.ues) // 50))
    panels[0].set_yticks(rows, [world.ues[row] for row in rows])
    figure.colorbar(image, ax=list(panels), label="SNR (dB)", extend="min")
    return figure
