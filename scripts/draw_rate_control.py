"""Draws docs/rate-control.png: python scripts/draw_rate_control.py"""

from pathlib import Path

from link_cases import judging_links
from matplotlib.figure import Figure

_SHOWN = slice(1000, 1700)


def main() -> None:
    link = judging_links(100)["walking, CQI"]
    best = (link.chance * link.rates).argmax(axis=1)
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    for axes, name, colour in zip(
        figure.subplots(2, sharex=True), ("bayes", "olla"), ("C0", "C1"), strict=True
    ):
        settings = {"nack_step_db": 0.25} if name == "olla" else {}
        sent = link.sent(name, 1, **settings)
        axes.plot(best[_SHOWN], color="0.7", linewidth=4, label="the best MCS")
        axes.plot(sent[_SHOWN], color=colour, linewidth=1, drawstyle="steps-mid", label=name)
        axes.set(ylabel="MCS", ylim=(5, 29))
        axes.legend(loc="lower right", ncols=2, frameon=False)
    axes.set_xlabel("transmission")
    figure.savefig(Path(__file__).parents[1] / "docs/rate-control.png", dpi=100)


if __name__ == "__main__":
    main()
