"""satcts inspect"""

import json
from argparse import Namespace
from typing import Any

import numpy as np
from rich.text import Text

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from bs_emulator.channels.source import Source
from satcts._cli.common import figure, open_setup, out, print_table, reachability
from satcts._experiments.scorecard import first_optimum
from shared.errors import InputError, listing, printable

_SHADES = " ·░▒▓█"
_SHADE_FROM_DB = [0, 10, 20, 30, 40]


def _best_links(world: World, snr_db: Array) -> list[dict[str, Any]]:
    beams = [
        (s, k) for s, size in zip(world.stations, world.beams, strict=True) for k in range(size)
    ]
    links = []
    for ue, row, expected in zip(world.ues, snr_db, world.expected_throughput(1), strict=True):
        reached = bool(np.isfinite(row.max()))
        station, beam = beams[int(row.argmax())] if reached else (None, None)
        links.append(
            {"ue": ue, "station": station, "beam": beam}
            | {"snr_db": round(float(row.max()), 4) if reached else None}
            | {"throughput": round(float(expected.max()), 4)}
        )
    return links


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _station_label(source: Source, station: str) -> str:
    name = source.station_names.get(station)
    return f"{station} ({printable(name)})" if name else station


def _print_links(source: Source, links: list[dict[str, Any]]) -> None:
    ids = source.beam_ids
    print_table(
        ["UE", "best station", "beam", *["file's id"] * bool(ids), "SNR dB", "best throughput"],
        (
            [
                link["ue"],
                _station_label(source, link["station"]) if link["station"] else "no path",
                link["beam"],
                *([None if link["beam"] is None else ids[link["beam"]]] if ids else []),
                figure(link["snr_db"], ".2f"),
                figure(link["throughput"], ".2f"),
            ]
            for link in links
        ),
    )


def _draw_in_terminal(world: World, snr_db: Array) -> None:
    label = min(16, max(map(len, world.ues)))
    width = max(4, (min(out.width, 100) - label - 2) // len(world.stations) - 1)
    stations = np.split(snr_db, np.cumsum(world.beams)[:-1], axis=1)
    widths = [min(width, size) for size in world.beams]
    out.print(f"SNR by beam: {', '.join(map('{} {}+'.format, _SHADES[1:], _SHADE_FROM_DB))} dB")
    names = (f"{name[:size]:<{size}}" for name, size in zip(world.stations, widths, strict=True))
    out.print(" " * (label + 2) + " ".join(names))
    for row, ue in enumerate(world.ues):
        bands = (
            "".join(
                _SHADES[np.digitize(p.max(), _SHADE_FROM_DB)] for p in np.array_split(s[row], n)
            )
            for s, n in zip(stations, widths, strict=True)
        )
        out.print(Text(f"{ue[:label]:<{label}} │{'│'.join(bands)}│", no_wrap=True))


def run(args: Namespace) -> None:
    if args.out and args.out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--out {args.out} must end in .png, .pdf or .svg")
    setup = open_setup(args)
    world, source, network = setup.world(), setup.source, setup.network
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10(world.snr(1))
    links, optimum = _best_links(world, snr_db), first_optimum(world, network)
    if args.out:
        from satcts._experiments.plots import snr_map

        snr_map(world, snr_db, source.beam_ids).savefig(args.out, dpi=200)
    if args.json:
        shape = {"stations": world.stations, "beams": world.beams, "steps": source.steps}
        print(json.dumps({"read": source.description, **shape, "optimum": optimum, "ues": links}))
        return
    counts = f"{_count(source.ue_count, 'UE')}, {_count(len(source.stations), 'station')}"
    out.print(f"Read {printable(source.description)}: {counts}.")
    if named := [_station_label(source, s) for s in world.stations if s in source.station_names]:
        out.print(f"Stations: {listing(named)}.")
    beams = " + ".join(map(str, world.beams))
    fading = setup.scenario.radio.fading.replace("none", "no")
    first = " This is the first step." * (source.steps > 1)
    out.print(f"Using {_count(len(links), 'UE')} and {beams} beams, with {fading} fading.{first}")
    out.print(reachability(optimum, network.target), end="\n\n")
    _print_links(source, links)
    out.print()
    _draw_in_terminal(world, snr_db)
