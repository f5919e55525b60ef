"""Traces of NIST's Q-D realization software. Node 0 is the station, and the others are UEs."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files import cells
from bs_emulator.channels.files.text import read_text
from bs_emulator.channels.rays import Rays, RaySource
from bs_emulator.channels.readers import qd_json, qd_text
from bs_emulator.channels.source import Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError, listing

KIND = "a NIST Q-D scenario"
_OUTPUT, _SETTINGS = ("Output", "Ns3", "QdFiles"), "Input/paraCfgCurrent.txt"
_KEYS = ("carrierFrequency", "enablePhaseOutput", "numberOfTimeDivisions", "totalTimeDuration")
_SETTING = r'[\s"]*{}[\s",;=]+([^\s";]*)'
_USUAL_HZ = 60e9


def _text_files(folder: Path) -> dict[tuple[int, int], Path]:
    matches = ((qd_text.NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return {(int(match[1]), int(match[2])): path for match, path in matches if match}


def _output_folder(path: Path) -> Path | None:
    for folder in (path.joinpath(*_OUTPUT[depth:]) for depth in range(len(_OUTPUT) + 1)):
        if folder.is_dir() and ((folder / qd_json.NAME).is_file() or _text_files(folder)):
            return folder
    return None


def claims(path: Path) -> bool:
    if path.is_dir():
        return _output_folder(path) is not None
    return path.suffix.lower() == ".json" or bool(qd_text.NAME.fullmatch(path.name))


def _settings_file(folder: Path) -> Path | None:
    """Returns that of the scenario that the output folder belongs to, if it still does."""
    homes = [folder]
    for whole in (folder.absolute(), folder.resolve()):
        if whole.parts[-len(_OUTPUT) :] == _OUTPUT:
            homes.append(whole.parents[len(_OUTPUT) - 1])
    return next((home / _SETTINGS for home in homes if (home / _SETTINGS).is_file()), None)


def _settings(path: Path | None) -> dict[str, float]:
    found = {}
    for number, line in enumerate(read_text(path).split("\n") if path else (), 1):
        for key in _KEYS:
            if match := re.match(_SETTING.format(key), line, re.IGNORECASE):
                text = {"true": "1", "false": "0"}.get(match[1].lower(), match[1].rstrip(","))
                try:
                    found[key] = cells.number(text, key)
                except ValueError as error:
                    raise InputError(f"{path}, line {number}: {error}") from error
    if not 1e6 <= found.get("carrierFrequency", _USUAL_HZ) <= 1e14:
        raise InputError(f"carrierFrequency in {path} must be in Hz, such as 60e9")
    return found


class _TextLinks:
    has_more_arrays = False

    def __init__(self, files: dict[int, Path]) -> None:
        self._files, self.nodes = files, sorted(files)

    def read(self, nodes: Collection[int]) -> Iterator[tuple[int, list[Array]]]:
        return ((node, list(qd_text.read_link(self._files[node]))) for node in nodes)


def read(path: Path, channels: Channels, radio: RadioModel) -> Source:
    folder = (_output_folder(path) if path.is_dir() else None) or path.parent
    settings, station = _settings(settings_file := _settings_file(folder)), 0
    links: _TextLinks | qd_json.JsonLinks
    if not path.is_dir() and (match := qd_text.NAME.fullmatch(path.name)):
        station, links = int(match[1]), _TextLinks({int(match[2]): path})
    elif (file := folder / qd_json.NAME if path.is_dir() else path).exists():
        links = qd_json.JsonLinks(file, int(settings.get("numberOfTimeDivisions", 0)) or None)
    else:
        links = _TextLinks({rx: p for (tx, rx), p in _text_files(folder).items() if tx == 0 != rx})
    if not links.nodes:
        raise InputError(f"{path} holds no Q-D link from node 0, which is taken as the station")
    source = _Qd(path, links, settings, channels, radio)
    source.station_names["bs1"] = f"node {station}"
    source.beside = [settings_file] if settings_file else []
    if path.is_dir() and isinstance(links, qd_json.JsonLinks) and _text_files(folder):
        source.note(f"{qd_json.NAME} is read, and the Tx…Rx….txt files beside it are not.")
    return source


class _Qd(RaySource):
    if_too_strong = "A ray's gain in the file is too high to include its path loss."

    def __init__(
        self,
        path: Path,
        links: _TextLinks | qd_json.JsonLinks,
        settings: dict[str, float],
        channels: Channels,
        radio: RadioModel,
    ) -> None:
        super().__init__("NIST Q-D", len(links.nodes), 1, channels.paths)
        self._path, self._links = path, links
        if not (steps := len(dict(links.read(links.nodes[:1]))[links.nodes[0]])):
            raise InputError(f"the link to node {links.nodes[0]} in {path} is empty")
        self._play_evenly(steps, channels)
        # A ray's phase needs −2πfτ. Q-D leaves that out, or with enablePhaseOutput adds +2πfτ.
        times = 2 if settings.get("enablePhaseOutput") else 1
        self._turns_per_s = times * settings.get("carrierFrequency", _USUAL_HZ)
        if "carrierFrequency" not in settings:
            self.note(f"No {_SETTINGS} gives the carrier frequency, so 60 GHz is assumed.")
        if links.nodes != list(range(1, self.ue_count + 1)):
            self.note(f"The UEs, from ue1 on, are the nodes {listing(links.nodes, 10)}.")
        if links.has_more_arrays:
            self.note("Of each node's arrays, the first is read.")
        if (listed := settings.get("numberOfTimeDivisions", steps)) != steps:
            self.note(f"{_SETTINGS} says {listed:g} steps, but the output has {steps}.")
        elif steps > 1 and "slots_per_sweep" not in channels.model_fields_set:
            with suppress(KeyError):
                slots = 1000 * settings["totalTimeDuration"] / steps / radio.slot_ms
                self.note(f"To play it in real time, use --slots-per-sweep {max(1, slots):.0f}.")

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        nodes = self._links.nodes
        for first in range(0, len(nodes), 64):
            batch = self._links.read(nodes[first : first + 64])
            heard = [node for node, steps in batch if any(rays.size for rays in steps)]
            yield np.flatnonzero(np.isin(nodes, heard))

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors = np.zeros((self.steps, len(ues), radio.antennas), complex)
        nodes = [self._links.nodes[ue] for ue in ues]
        for node, steps in self._links.read(dict.fromkeys(nodes)):
            if len(steps) != self.steps:
                raise InputError(
                    f"in {self._path}, the link to node {node} has {len(steps):,} steps, but that "
                    f"to node {self._links.nodes[0]} has {self.steps:,}"
                )
            rows = [row for row, wanted in enumerate(nodes) if wanted == node]
            for step, rays in enumerate(steps):
                vectors[step, rows] = self._sum(self._checked(rays, node, step), radio)
        return vectors

    def _checked(self, rays: Array, node: int, step: int) -> Rays:
        rays = rays[:, rays[1] != -np.inf]
        if not np.isfinite(rays).all():
            raise InputError(
                f"in {self._path}, a ray to node {node} holds NaN or infinity at step {step + 1}"
            )
        delay_s, gain_db, phase, zenith_deg, azimuth_deg = rays[:, None]
        phase_deg = np.degrees(phase) - 360 * (self._turns_per_s * delay_s % 1)
        return Rays(gain_db, phase_deg, azimuth_deg, zenith_deg)
