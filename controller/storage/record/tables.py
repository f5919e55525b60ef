"""The record as users see it: tables with ids, for each segment in turn."""

import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json

from controller.ledger.layout import Layout
from controller.records import CQI, KINDS, RSRP, SNR, Array
from controller.storage.record.files import segments_now
from controller.storage.record.segment import Segment
from shared.errors import InputError, StorageError, listing
from shared.network import Network
from shared.runs import RunInfo

# Texts have dtype object. A missing text is None, and a missing number NaN.
Columns = dict[str, Array]
RunChoice = Collection[int | str]  # numbers and labels; with none, every run


def _texts(values: Collection[Any]) -> Array:
    return np.array([*values], object)


def _json(value: Any) -> str | None:
    return None if value is None else json.dumps(value, ensure_ascii=False)


class Stretch:
    """It is one segment. `runs` is shared with those before it, since results may be late."""

    def __init__(self, segment: Segment, runs: dict[int, tuple[RunInfo, Network]]) -> None:
        self._segment, self._facts = segment, from_json(segment["facts"].tobytes())
        self._layouts = [Layout(Network.model_validate(n), 0) for n in self._facts["networks"]]
        for fields, network in self._facts["runs"]:
            info = RunInfo.model_validate(fields)
            runs[info.run] = info, self._layouts[network].network
        self.runs = dict(runs)

    def _stored(self, table: str) -> Columns:
        own = (name for name in self._segment if name.startswith(f"{table}."))
        return {name.partition(".")[2]: self._segment[name] for name in own}

    def _looked_up(self, stored: Columns, key: str, among: Callable[[Layout], Array]) -> Array:
        """Each row's index is into a list of its own network. An index of −1 is the last."""
        lists = [among(layout) for layout in self._layouts]
        ends = np.cumsum([*map(len, lists)])
        first = np.append(0, ends)[stored["network"]]
        index = np.where(stored[key] < 0, ends[stored["network"]] - 1, first + stored[key])
        found: Array = np.concatenate(lists)[index]
        return found

    def _link(self, stored: Columns) -> Columns:
        def stations(layout: Layout) -> Array:
            return _texts([*layout.stations, None]).take(layout.station_or_none)

        return {
            "slot": stored["slot"],
            "time": stored["time"],
            "ue": self._looked_up(stored, "ue", lambda layout: _texts(layout.ues)),
            "station": self._looked_up(stored, "beam", stations),
            "beam": self._looked_up(stored, "beam", lambda its: np.array([*its.own_beam, -1])),
        }

    def _arm(self, stored: Columns) -> Columns:
        rate = self._looked_up(stored, "rate", lambda its: np.array([*its.network.rates, np.nan]))
        return self._link(stored) | {"rate_index": stored["rate"].astype(np.int64), "rate": rate}

    def decided(self) -> tuple[Array, Array]:
        """Returns each decision's slot and time."""
        return self._segment["decisions.slot"], self._segment["decisions.time"]

    def results(self) -> Columns:
        stored = self._stored("results")
        acks = stored["acks"].astype(np.int64)
        counts = {"acks": acks, "nacks": stored["sent"] - acks, "dtx": stored["dtx"].astype(int)}
        return self._arm(stored) | counts

    def decisions(self) -> Columns:
        stored = self._stored("decisions")
        columns, unknown = self._arm(stored), np.full(len(stored["slot"]), np.nan)
        homes = self._looked_up(stored, "beam", lambda layout: layout.station_or_none)
        _, turn, ues = np.unique([stored["slot"], homes], False, True, True, axis=1)
        in_turns = np.array([layout.shares_time for layout in self._layouts])[stored["network"]]
        even = np.where(in_turns, 1 / ues[turn.ravel()], 1.0)
        given, served = stored.get("share", unknown), stored["beam"] >= 0
        return columns | {
            "time_share": np.where(np.isnan(given), even, given) * served,
            "phase": _texts(self._facts["phases"])[stored["phase"]],
            "estimate": np.where(served, stored.get("estimate", unknown), np.nan).astype(float),
        }

    def reports(self) -> Columns:
        stored = self._stored("reports")
        levels = {
            name: np.where(stored["quantity"] == quantity, stored["level_db"].astype(float), np.nan)
            for name, quantity in (("snr_db", SNR), ("rsrp_dbm", RSRP), ("cqi", CQI))
        }
        kinds = {"kind": _texts(KINDS)[stored["kind"]]}
        return self._link(stored) | kinds | {name: each.round(3) for name, each in levels.items()}

    def ue_changes(self) -> Columns:
        rows = self._facts["ue_changes"]
        slot, time, ue, active, allowed, target, weight, context = (
            [row[column] for row in rows] for column in range(8)
        )
        return {
            "slot": np.array(slot, np.int64),
            "time": np.array(time, float),
            "ue": _texts(ue),
            "active": np.array(active, np.int64),
            "allowed": _texts([*map(_json, allowed)]),
            "target": np.array(target, float),
            "weight": np.array(weight, float),
            "context": _texts([*map(_json, context)]),
        }

    def table(self, name: str, chosen: RunChoice) -> Columns:
        """Returns one of the four above. A row belongs to the run of its slot."""
        columns: Columns = getattr(self, name)()
        infos = [self.runs[number][0] for number in sorted(self.runs)]
        firsts = [info.first_slot for info in infos]
        place = np.searchsorted(firsts, columns["slot"], side="right") - 1
        columns["run"] = np.array([info.run for info in infos])[place]
        columns["label"] = _texts([info.label for info in infos])[place]
        kept = np.array([_is_chosen(info, chosen) for info in infos])[place] & (place >= 0)
        return columns if kept.all() else {key: each[kept] for key, each in columns.items()}


def _is_chosen(info: RunInfo, chosen: RunChoice) -> bool:
    return not chosen or info.run in chosen or info.label in chosen


class Record:
    """It is what a state folder holds at one moment. Each pass reads its segments anew."""

    def __init__(self, folder: Path, chosen: RunChoice = ()) -> None:
        self._segments, self._chosen = segments_now(folder), chosen
        self.runs: dict[int, tuple[RunInfo, Network]] = {}  # by number
        self._spans: dict[int, list[Any]] = {}  # by run: its first slot and time, and its last
        for stretch in self._stretches():
            self._note_runs(stretch)
        if not self.runs:
            raise StorageError(f"{folder} has no recorded slot; run satcts serve with --record")
        everything = [info for info, _ in self.runs.values()]
        for asked in chosen:
            if not any(_is_chosen(info, [asked]) for info in everything):
                known = listing([f"{info.run} ({info.label})" for info in everything])
                raise InputError(f"{folder} has no recorded run {asked!r}; it has {known}")
        self.runs = {n: run for n, run in self.runs.items() if _is_chosen(run[0], chosen)}

    @property
    def last_slots(self) -> list[int]:
        return [int(self._spans[number][2]) for number in self.runs]

    def _stretches(self) -> Iterator[Stretch]:
        runs: dict[int, tuple[RunInfo, Network]] = {}
        return (Stretch(segment, runs) for segment in self._segments())

    def _note_runs(self, stretch: Stretch) -> None:
        slots, times = stretch.decided()
        firsts = sorted((info.first_slot, number) for number, (info, _) in stretch.runs.items())
        bounds = [*np.searchsorted(slots, [first for first, _ in firsts]).tolist(), len(slots)]
        for (_, number), start, stop in zip(firsts, bounds, bounds[1:], strict=False):
            if start < stop:
                self.runs[number] = stretch.runs[number]
                first = self._spans.get(number, [slots[start], times[start]])[:2]
                self._spans[number] = [*first, slots[stop - 1], times[stop - 1]]

    def _run_table(self) -> Columns:
        rows = []
        for number, (info, network) in self.runs.items():
            first_slot, began, last_slot, ended = self._spans[number]
            row = info.model_dump() | {"parameters": _json(info.parameters), "mode": network.mode}
            row |= {"first_kept_slot": first_slot, "last_slot": last_slot}
            rows.append(
                row | {"time": began, "last_time": ended, "network": network.model_dump_json()}
            )
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        return {
            name: _texts(values) if isinstance(values[0], str) else np.array(values)
            for name, values in columns.items()
        }

    def pieces(self, table: str) -> Iterator[Columns]:
        """Yields `runs` or a table of a `Stretch`, in pieces of a bounded size."""
        if table == "runs":
            yield self._run_table()
        else:
            yield from (stretch.table(table, self._chosen) for stretch in self._stretches())
