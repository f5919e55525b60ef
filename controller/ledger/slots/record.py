"""One decided slot, and the results that have come in for it."""

import math
from collections.abc import Iterable
from itertools import chain

from msgspec import Raw

from controller.ledger.layout import Layout
from controller.records import ASSIGNED_ROW, RESULT_ROW, Action, Result
from shared.bodies import Answer, AnswerBody, AssignmentBody, encode

# The fields of an Assigned and of a Result with no names, which are several times cheaper to make.
AssignedRow = tuple[int, int, int]
ResultRow = tuple[int, int, int, int, int, int, int, int, int]


class SlotRecord:
    """A station of None is a caller that speaks for all."""

    __slots__ = (
        "_assigned",
        "action",
        "answered",
        "closed_at",
        "deadline",
        "layout",
        "owed",
        "results",
        "rows",
        "slot",
        "unserved",
    )

    def __init__(self, layout: Layout, action: Action) -> None:
        self.layout, self.action, self.slot = layout, action, action.slot
        by_station, self.unserved = self._split()
        self._assigned: dict[str, list[AssignedRow]] | None = by_station
        # These four are by station.
        self.rows = {name: len(rows) for name, rows in by_station.items()}
        self.owed = self.rows.copy()  # while the slot waits for them
        self.results: dict[str, bytes] = {}  # packed RESULT rows
        self.answered: dict[str, int] = {}  # how many UEs have a result
        self.deadline, self.closed_at = 0.0, -math.inf

    def _split(self) -> tuple[dict[str, list[AssignedRow]], list[str]]:
        layout, unserved = self.layout, []
        by_station: dict[str, list[AssignedRow]] = {}
        for row in ASSIGNED_ROW.iter_unpack(self.action.packed_rows):
            if row[1] < 0:
                unserved.append(layout.ues[row[0]])
            elif (name := layout.station_id_of[row[1]]) in by_station:
                by_station[name].append(row)
            else:
                by_station[name] = [row]
        return by_station, unserved

    def close(self) -> None:
        """Keeps only packed rows: as objects, a window of large slots would take a gigabyte."""
        self._assigned = None

    def assigned(self, station: str | None) -> list[AssignedRow]:
        """Returns the station's rows, by ascending UE."""
        if station is not None and station not in self.rows:
            return []
        by_station = self._assigned or self._split()[0]
        return sorted(chain(*by_station.values())) if station is None else by_station[station]

    def result_rows(self, stations: Iterable[str] | None = None) -> list[Result]:
        packed = b"".join([self.results.get(name, b"") for name in stations or self.results])
        return list(map(Result._make, RESULT_ROW.iter_unpack(packed)))

    def time_share(self, station: str) -> float:
        """Returns what each of the station's UEs has of the slot."""
        return 1 / self.rows[station] if self.layout.shares_time else 1

    def _assignments(self, station: str | None) -> list[AssignmentBody]:
        layout = self.layout
        ues, rates, station_of, own_beam = (
            layout.ues,
            layout.rates,
            layout.station_id_of,
            layout.own_beam,
        )
        return [
            {
                "ue": ues[ue],
                "station": station_of[beam],
                "beam": own_beam[beam],
                "rate": rates[rate],
                "rate_index": rate,
            }
            for ue, beam, rate in self.assigned(station)
        ]

    def answer(self, station: str | None = None) -> AnswerBody:
        return {
            "slot": self.slot,
            "phase": self.action.phase,
            "unserved": self.unserved,
            "assignments": self._assignments(station),
        }

    def answer_to_send(self, station: str | None) -> Answer:
        """Returns the same, with its rows as JSON already."""
        rows = Raw(encode(self._assignments(station)))
        return Answer(self.slot, self.action.phase, self.unserved, rows)
