"""Turns a stretch of the journal into columns, which can be read without the ledger."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic_core import to_json

from controller.ledger import events
from controller.ledger.layout import Layout
from controller.ledger.state import ControllerState
from controller.records import ASSIGNED, REPORT, RESULT, Action, Array, Observation
from controller.storage import journal
from shared.runs import RunInfo

FORMAT_VERSION = 1
# Its arrays are named table.column. One more, `facts`, is JSON.
Segment = dict[str, Array]
_ROWS = {"decisions": ASSIGNED, "results": RESULT, "reports": REPORT}


class Opening(NamedTuple):
    """Holds what the events of a stretch take for known."""

    slot: int
    layouts: list[tuple[int, Layout]]  # each with the first slot that was decided under it
    run: RunInfo

    @classmethod
    def of(cls, state: ControllerState) -> Self:
        first = {record.layout: slot for slot, record in reversed(state.records.items())}
        if state.configured:
            first.setdefault(state.layout, state.slot + 1)
        layouts = sorted(((slot, layout) for layout, slot in first.items()), key=lambda p: p[0])
        return cls(state.slot, layouts, state.run)


class _Transcript:
    """Rows stay packed until the end. Each block of them has a time, and a layout's number."""

    def __init__(self, opening: Opening) -> None:
        self._slot, self._time = opening.slot, 0.0
        self._firsts = [slot for slot, _ in opening.layouts]
        self._networks = [layout.network for _, layout in opening.layouts]
        self._runs = [(opening.run, len(self._networks) - 1)] if self._networks else []
        self._blocks: dict[str, list[tuple[bytes, float, int]]] = {name: [] for name in _ROWS}
        self._actions: list[Action] = []
        self._changes: list[tuple[Any, ...]] = []

    def take(self, batch: list[events.Event]) -> None:
        """Takes a row of the journal. One with no time is followed, but not recorded."""
        time = batch[0].unix_s if isinstance(batch[0], events.Timestamp) else None
        for event in batch:
            present = len(self._networks) - 1
            if isinstance(event, Action):
                self._slot = event.slot
                if time:
                    self._actions.append(event)
                    self._blocks["decisions"].append((event.packed_rows, time, present))
            elif isinstance(event, Observation) and time:
                for block in event.blocks:
                    layout = bisect_right(self._firsts, int.from_bytes(block[:8], "little")) - 1
                    self._blocks["results"].append((block, time, layout))
                if event.packed_reports:
                    self._blocks["reports"].append((event.packed_reports, time, present))
            else:
                self._follow(event, time)

    def _follow(self, event: events.Event, time: float | None) -> None:
        if isinstance(event, events.NetworkSet):
            self._firsts.append(self._slot + 1)
            self._networks.append(event.network)
        elif isinstance(event, events.RunBegan):
            self._runs.append((event.info, len(self._networks) - 1))
        elif isinstance(event, events.UesChanged):
            # A join leaves the others' indices as they are.
            ues = dict.fromkeys([*self._networks[-1].ues, *(each.ue for each in event.settings)])
            if len(ues) > len(self._networks[-1].ues):
                self._networks[-1] = self._networks[-1].model_copy(update={"ues": [*ues]})
            if time:
                self._changes += [(self._slot + 1, time, *each) for each in event.settings]

    def _columns(self, table: str) -> Segment:
        blocks, times, layouts = zip(*self._blocks[table] or [(b"", 0.0, 0)], strict=True)
        rows = np.frombuffer(b"".join(blocks), _ROWS[table])
        sizes = np.array([*map(len, blocks)]) // rows.itemsize
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        columns |= {"time": np.repeat(times, sizes), "network": np.repeat(layouts, sizes)}
        return {f"{table}.{name}": np.ascontiguousarray(each) for name, each in columns.items()}

    def _by_decision(self, phases: list[str]) -> Segment:
        actions = self._actions
        sizes = np.array([len(a.packed_rows) // ASSIGNED.itemsize for a in actions], np.int64)
        number = {phase: index for index, phase in enumerate(phases)}
        columns: Segment = {
            "slot": np.repeat(np.array([a.slot for a in actions], np.int64), sizes),
            "phase": np.repeat(np.array([number[a.phase] for a in actions], np.int32), sizes),
        }
        for name, field in (("share", "packed_shares"), ("estimate", "packed_estimates")):
            packed = [getattr(action, field) for action in actions]
            if any(packed):
                given = np.repeat([*map(bool, packed)], sizes)
                columns[name] = np.full(len(given), np.nan, np.float32)
                columns[name][given] = np.frombuffer(b"".join(packed), "<f4")
        return {f"decisions.{name}": each for name, each in columns.items()}

    def segment(self) -> Segment | None:
        if not (self._changes or any(self._blocks.values())):
            return None
        phases = sorted({action.phase for action in self._actions})
        columns = self._by_decision(phases)
        for table in _ROWS:
            columns |= self._columns(table)
        facts = {"format": FORMAT_VERSION, "columns": len(columns), "networks": self._networks}
        facts |= {"runs": self._runs, "phases": phases, "ue_changes": self._changes}
        return columns | {"facts": np.frombuffer(to_json(facts), np.uint8)}


def transcribe(opening: Opening, rows: Iterable[bytes]) -> Segment | None:
    """Takes the journal's rows since the opening. Returns None if none of them is recorded."""
    transcript = _Transcript(opening)
    for row in rows:
        transcript.take(journal.decode(row))
    return transcript.segment()
