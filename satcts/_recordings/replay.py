"""A record's sweeps as channels."""

from pathlib import Path
from typing import Any

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.source import MeasuredSource
from bs_emulator.settings import Channels
from controller.storage.record.tables import Columns, Record
from shared.errors import InputError

_MOST_NUMBERS = 50_000_000
_LEVELS = {"db": "snr_db", "dbm": "rsrp_dbm"}
_KEPT_SETTINGS = {"stations", "rates", "objective", "sharing", "handover_slots", "bler_target"}


def _sweeps(record: Record) -> Columns:
    pieces = []
    for piece in record.pieces("reports"):
        is_swept = (piece["kind"] != "serving") & np.isnan(piece["cqi"])
        pieces.append({name: column[is_swept] for name, column in piece.items()})
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _indices(names: Array, known: list[str]) -> Array:
    index = {name: place for place, name in enumerate(known)}
    return np.array([index.get(name, -1) for name in names.tolist()], np.int64)


class RecordedSweeps(MeasuredSource):
    """A link has its latest sweep's levels. A recorded slot lasts `hold` transmissions."""

    options = ("run",)
    if_too_weak = if_too_strong = "Reports may have any offset; --offset-db corrects it."

    def __init__(self, folder: Path, channels: Channels, hold: int) -> None:
        record = Record(folder, [channels.run] if channels.run else [])
        if not len((sweeps := _sweeps(record))["slot"]):
            raise InputError(
                f"the record in {folder} has no sweeps, and ACKs alone cannot be replayed; "
                "have the adapter send measurements of several beams"
            )
        network = record.runs.get(int(sweeps["run"][-1]), [*record.runs.values()][-1])[1]
        self.settings: dict[str, Any] = network.model_dump(include=_KEPT_SETTINGS | {"target"})
        self.unit = "dbm" if np.isnan(sweeps["snr_db"]).mean() > 0.5 else "db"
        stations = [station.id for station in network.stations]
        self._beams = [station.beams for station in network.stations]
        sweeps |= {"level": sweeps[_LEVELS[self.unit]]}
        sweeps |= {"station": _indices(sweeps["station"], stations)}
        usable = sweeps["beam"] < np.array([*self._beams, 0])[sweeps["station"]]
        usable &= ~np.isnan(sweeps["level"])
        order = np.flatnonzero(usable)[sweeps["slot"][usable].argsort(kind="stable")]
        self._sweeps = {name: column[order] for name, column in sweeps.items()}
        heard = dict.fromkeys(self._sweeps["ue"].tolist())
        ues = [ue for ue in network.ues if ue in heard] + [u for u in heard if u not in network.ues]
        super().__init__("recorded sweeps", len(ues), len(stations))
        self._names, self.stations = ues, stations
        self._sweeps["ue"] = _indices(self._sweeps["ue"], ues)
        self._lay_out_steps(channels, hold, max(record.last_slots))
        self.note(
            "A replay knows only the recorded sweeps: a beam that no sweep reported has no signal, "
            "nothing changes between sweeps, and ACKs come from the scenario's radio model."
        )
        if left_out := int((~usable).sum()):
            self.note(f"{left_out:,} reports of another unit or another network are left out.")

    def _lay_out_steps(self, channels: Channels, hold: int, last_slot: int) -> None:
        slots = np.unique(self._sweeps["slot"])
        every = -(-len(slots) * self.ue_count * sum(self._beams) // _MOST_NUMBERS)
        if every > 1:
            self.note(f"To fit in memory, the channels change at one in {every} of the sweeps.")
        self._slots = slots[::every]
        starts = np.append(self._slots, max(last_slot, slots[-1]) + 1) - slots[0]
        self._play((starts * hold).tolist(), channels.interpolate, "sweeps")

    def _levels_db(self, ues: Array) -> list[Array]:
        sweeps, first = self._sweeps, np.cumsum([0, *self._beams])
        now = np.full((self.ue_count, first[-1]), np.nan, np.float32)
        levels = np.empty((self.steps, len(ues), first[-1]), np.float32)
        home = np.repeat(np.arange(len(self._beams)), self._beams)
        slots, starts = np.unique(sweeps["slot"], return_index=True)
        rows_by_slot = np.split(np.arange(len(sweeps["slot"])), starts[1:])
        for slot, own in zip(slots, rows_by_slot, strict=True):
            ue, station, kind = (sweeps[name][own] for name in ("ue", "station", "kind"))
            # As for a policy, several readings of no stated kind are a sweep's strongest.
            votes = np.zeros((self.ue_count, len(self._beams)))
            np.add.at(votes, (ue, station), np.where(kind == "strongest", 2, kind != "subset"))
            now[(votes > 1)[:, home]] = np.nan
            now[ue, first[station] + sweeps["beam"][own]] = sweeps["level"][own]
            if (step := np.searchsorted(self._slots, slot)) < self.steps:
                levels[step] = now[ues]
        return np.split(levels, first[1:-1], axis=2)
