"""One decided slot and the results that have come in for it."""

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import get_args

from controller.slots.events import UNSERVED, ResultRow
from controller.slots.layout import Layout
from shared.bodies import AnswerBody, AssignmentBody
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, Feedback, Outcome, Result

OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
RESULT_COLUMNS = len(ResultRow._fields)


def single_row(ue: int, beam: int, rate: int, outcome: Outcome) -> ResultRow:
    acks, nacks, dtx = AS_COUNTS[outcome]
    return ResultRow(ue, beam, rate, acks, nacks, dtx, 1)


def described(row: ResultRow) -> str:
    counts = row.acks, row.nacks, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


class SlotRecord:
    __slots__ = (
        "answered",
        "beam",
        "closed_at",
        "deadline",
        "layout",
        "owed",
        "phase",
        "rate",
        "results",
        "rows",
        "slot",
    )

    def __init__(
        self, slot: int, layout: Layout, phase: str, beam: Iterable[int], rate: Iterable[int]
    ) -> None:
        self.slot, self.layout, self.phase = slot, layout, phase
        self.beam, self.rate = array("i", beam), array("i", rate)
        # ResultRows end to end: as objects, a window of large slots would take a gigabyte.
        self.results, self.answered = array("i"), bytearray(len(self.beam))
        self.rows = self._rows_by_station()
        self.deadline, self.closed_at = 0.0, -math.inf
        # While the slot waits: how many results each station still owes.
        self.owed: dict[str, int] = {}

    def _rows_by_station(self) -> dict[str, int]:
        counts = [0] * len(self.layout.stations)
        station_of = self.layout.station_of
        for beam in self.beam:
            if beam >= 0:
                counts[station_of[beam]] += 1
        return {name: n for name, n in zip(self.layout.stations, counts, strict=True) if n}

    def results_from(self, station: str) -> int:
        beams = self.layout.problem.beams_of(self.layout.station_index[station])
        pairs = zip(self.beam, self.answered, strict=True)
        return sum(answered and beams.start <= beam < beams.stop for beam, answered in pairs)

    def add(self, rows: Iterable[ResultRow]) -> None:
        for row in rows:
            self.results.extend(row)
            self.answered[row.ue] = True

    def result_rows(self) -> list[ResultRow]:
        return list(map(ResultRow._make, zip(*[iter(self.results)] * RESULT_COLUMNS, strict=True)))

    def earlier_rows(self, rows: Sequence[ResultRow]) -> list[ResultRow]:
        """What has come in already for the UEs of these."""
        ues = {row.ue for row in rows if self.answered[row.ue]}
        return [row for row in self.result_rows() if row.ue in ues] if ues else []

    def time_share(self, ue: int) -> float:
        layout = self.layout
        if layout.network.sharing == "beam":
            return 1
        return 1 / self.rows[layout.stations[layout.station_of[self.beam[ue]]]]

    def throughputs(self, rows: Iterable[ResultRow]) -> dict[int, float]:
        """For the UEs that sent: the mean of rate × ACK, times the UE's share of the slot."""
        sent: dict[int, int] = {}
        earned: dict[int, float] = {}
        for ue, _, rate, acks, nacks, dtx, _ in rows:
            if total := acks + nacks + dtx:
                sent[ue] = sent.get(ue, 0) + total
                earned[ue] = earned.get(ue, 0) + self.layout.rates[rate] * acks
        return {ue: earned[ue] / total * self.time_share(ue) for ue, total in sent.items()}

    def answer(self, station: str | None = None) -> AnswerBody:
        layout = self.layout
        ues, rates, first_beam = layout.ues, layout.rates, layout.first_beam
        low, high = 0, first_beam[-1]
        if station is not None:
            index = layout.station_index.get(station)
            low, high = (0, 0) if index is None else (first_beam[index], first_beam[index + 1])
        rows: list[AssignmentBody] = [
            {
                "ue": ue,
                "station": layout.stations[b := layout.station_of[beam]],
                "beam": beam - first_beam[b],
                "rate": rates[rate],
                "rate_index": rate,
            }
            for ue, beam, rate in zip(ues, self.beam, self.rate, strict=True)
            if low <= beam < high
        ]
        unserved = []
        if UNSERVED in self.beam:
            unserved = [ue for ue, beam in zip(ues, self.beam, strict=True) if beam == UNSERVED]
        return {"slot": self.slot, "phase": self.phase, "unserved": unserved, "assignments": rows}

    def check(self, feedback: Feedback) -> list[ResultRow]:
        """The results that are new. Changes nothing."""
        sender = feedback.station
        given = [self._row(sender, result, index) for index, result in enumerate(feedback.results)]
        if not (earlier := self.earlier_rows(given)) and len({r.ue for r in given}) == len(given):
            return given
        by_arm = {(row.ue, row.beam, row.rate): row for row in earlier}
        by_ue, fresh = {row.ue: row for row in earlier}, []
        for row in given:
            same_arm = by_arm.get((row.ue, row.beam, row.rate))
            if same_arm and same_arm._replace(single=row.single) == row:
                continue
            known = same_arm or by_ue.get(row.ue)
            if known and (same_arm or known.single or row.single):
                cure = "send one row for each beam and rate, with its counts added up"
                raise ApiError(
                    409,
                    "conflicting_feedback",
                    f"slot {self.slot} already has another result for {self.layout.ues[row.ue]!r} "
                    f"({described(known)}); "
                    + ("report only a slot's first transmission" if row.single else cure),
                )
            by_arm[row.ue, row.beam, row.rate] = by_ue[row.ue] = row
            fresh.append(row)
        return fresh

    def _row(self, sender: str | None, result: Result, index: int) -> ResultRow:
        layout = self.layout
        if (ue := layout.ue_index.get(result.ue)) is None:
            raise layout.unknown("ue", result.ue, f"results.{index}.ue")
        beam, rate = self.beam[ue], self.rate[ue]
        if beam < 0 or (sender and layout.stations[layout.station_of[beam]] != sender):
            raise ApiError(
                422,
                "not_assigned",
                f"slot {self.slot} did not give {result.ue!r} to {sender or 'any station'}; "
                "report only: "
                + listing([row["ue"] for row in self.answer(sender)["assignments"]], most=100),
            )
        if result.beam is not None:
            beam = layout.beam_at(layout.station_of[beam], result.beam, f"results.{index}.beam")
        if result.rate_index is not None and (rate := result.rate_index) >= len(layout.rates):
            cure = f"rate_index runs from 0 to {len(layout.rates) - 1}"
            raise ApiError(422, "unknown_arm", f"results.{index}: there is no rate {rate}; {cure}")
        if result.outcome:
            return single_row(ue, beam, rate, result.outcome)
        return ResultRow(ue, beam, rate, result.acks or 0, result.nacks or 0, result.dtx or 0, 0)
