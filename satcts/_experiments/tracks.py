"""The picture of a contest: each entry's beams, drawn over the true SNRs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bs_emulator.air.beams import decibels
from satcts._experiments.contest import Entry

_MOST_UES, _RANGE_DB = 3, 30


def _shown_ues(entries: Sequence[Entry]) -> list[int]:
    """Returns those that some entry serves worst, and then the first ones."""
    worst = (entry.worst_ue[0] for entry in reversed(entries))
    everyone = range(len(entries[0].comparison.world.ues))
    return sorted(list(dict.fromkeys([*worst, *everyone]))[:_MOST_UES])


def beam_tracks(entries: Sequence[Entry]) -> Figure:
    """Draws a row for each entry's first run, and a column for each of a few UEs."""
    world, ues = entries[0].comparison.world, _shown_ues(entries)
    slots = list(entries[0].runs[0].track)
    snr_db = np.stack([decibels(world.snr(slot)[ues]) for slot in slots], axis=2)
    top, beams, edges = float(snr_db.max()), sum(world.beams), np.cumsum([0, *world.beams])
    figure = Figure(figsize=(3.2 + 2.3 * len(ues), 0.7 + 1.35 * len(entries)))
    panels = figure.subplots(len(entries), len(ues), sharex=True, sharey=True, squeeze=False)
    for entry, row in zip(entries, panels, strict=True):
        track, facts = np.array(list(entry.runs[0].track.values())), entry.summary()
        for axes, ue, levels in zip(row, ues, snr_db, strict=True):
            image = axes.imshow(levels, "Blues", aspect="auto", origin="lower")
            image.set(clim=(top - _RANGE_DB, top), extent=(0, slots[-1], -0.5, beams - 0.5))
            served = np.where(track[:, ue] >= 0, track[:, ue], np.nan)
            axes.plot(slots, served, ".", color="#E66100", markersize=1.6, markeredgewidth=0)
            for edge in edges[1:-1]:
                axes.axhline(edge - 0.5, color="black", linewidth=0.5)
        label = (
            f"{entry.name}\n{entry.input}\n{facts['share']:.1%} of the oracle\n"
            f"{facts['nack_share']:.0%} NACKs\nworst UE {facts['worst_ue_share']:.0%}"
        )
        row[0].set_ylabel(label, rotation=0, ha="right", va="center")
    if len(world.stations) > 1:
        panels[0, 0].set_yticks((edges[:-1] + edges[1:]) / 2, world.stations)
    for first, last, ue in zip(panels[0], panels[-1], ues, strict=True):
        first.set_title(f"Beam of {world.ues[ue]}")
        last.set_xlabel("Slot")
    figure.colorbar(image, ax=panels, label="True SNR (dB)", extend="min", aspect=40)
    return figure
