"""Writes an evaluation as one self-contained HTML page, with its figures and curves beside it."""

import base64
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from satcts._experiments import plots
from satcts._experiments.paper import PAPER_FAIRNESS, PAPER_TABLES, STRICT, Evaluation


def embedded(figures: Mapping[str, Figure], folder: Path) -> dict[str, dict[str, str]]:
    """Saves them there, and returns each one's PNG and PDF in Base64."""
    texts = {}
    for name, figure in figures.items():
        plots.save(figure, folder / name)
        files = {kind: (folder / f"{name}.{kind}").read_bytes() for kind in ("png", "pdf")}
        texts[name] = {kind: base64.b64encode(data).decode() for kind, data in files.items()}
    return texts


def render(template: str, folder: Path, **facts: object) -> Path:
    loader = PackageLoader("satcts._experiments", "pages")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(template).render(**facts)
    (path := folder / "report.html").write_text(page, encoding="utf-8")
    return path


def _draw(evaluation: Evaluation, folder: Path) -> dict[str, dict[str, str]]:
    near, far = evaluation.headline["reachable"], evaluation.headline["unreachable"]
    figures = {
        "regret_reachable": plots.curves(near, "satisficing_regret"),
        "regret_unreachable": plots.curves(far, "satisficing_regret"),
        "jain": plots.curves(near, "jain"),
        "log_utility": plots.curves(near, "log_utility"),
        "theorem_flat": plots.curves(evaluation.headline["flat"], "satisficing_regret"),
        "theorem_log_squared": plots.growth(evaluation.headline["log_squared"], STRICT),
    }
    return embedded(figures, folder)


def _theorem_facts(evaluation: Evaluation) -> dict[str, float]:
    """Says what the two pictures show, as measured; on some channels the horizon is too short."""
    flat, growing = evaluation.headline["flat"], evaluation.headline["log_squared"]
    regret, _ = flat.curve(STRICT, "satisficing_regret")
    half = int(np.searchsorted(flat.points, flat.slots / 2))
    scaled = (
        growing.curve(STRICT, "standard_regret")[0] / np.log(np.maximum(growing.points, 2)) ** 2
    )
    middle = int(np.searchsorted(growing.points, growing.slots / 2))
    return {
        "regret": regret[-1],
        "added_in_second_half": regret[-1] - regret[half],
        "scaled_at_half": scaled[middle],
        "scaled_at_end": scaled[-1],
    }


def write_report(evaluation: Evaluation, folder: Path) -> Path:
    for name in ("figures", "curves"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name, comparison in evaluation.comparisons().items():
        comparison.write_csv(folder / "curves" / f"{name}.csv")
    return render(
        "paper.html",
        folder,
        setup=evaluation.setup,
        headline=evaluation.headline,
        tables=evaluation.tables,
        figures=_draw(evaluation, folder / "figures"),
        theorems=_theorem_facts(evaluation),
        paper_tables=PAPER_TABLES,
        paper_fairness=PAPER_FAIRNESS,
    )
