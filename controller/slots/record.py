"""One decided slot and the results that have come in for it."""

import math
from array import array
from collections.abc import Iterable
from typing import Any, get_args

from controller.slots.layout import Layout
from shared.bodies import AnswerBody, AssignmentBody
from shared.errors import ApiError, listing
from shared.limits import MAX_RATES
from shared.messages import Feedback, Outcome, Result

OUTCOMES: tuple[str, ...] = get_args(Outcome)
ACK, NOT_SENT = OUTCOMES.index("ack"), OUTCOMES.index("not_sent")
# A result is one integer, beam << 8 | rate_index << 2 | outcome, in memory and in storage.
NO_RESULT = -1
assert MAX_RATES <= 64

_OUTCOME_CODE = {name: code for code, name in enumerate(OUTCOMES)}


def unpack(code: Any) -> tuple[Any, Any, Any]:
    """The beam, rate index and outcome of a result, or of an array of them."""
    return code >> 8, code >> 2 & 63, code & 3


class SlotRecord:
    __slots__ = (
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
        self.results = array("i", [NO_RESULT]) * len(self.beam)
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
        pairs = zip(self.beam, self.results, strict=True)
        return sum(code != NO_RESULT and beams.start <= beam < beams.stop for beam, code in pairs)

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
        if -1 in self.beam:
            unserved = [ue for ue, beam in zip(ues, self.beam, strict=True) if beam < 0]
        return {"slot": self.slot, "phase": self.phase, "unserved": unserved, "assignments": rows}

    def check(self, feedback: Feedback) -> tuple[dict[int, int], int]:
        """The results that are new, by UE, and the number of repeats. Changes nothing."""
        layout = self.layout
        fresh: dict[int, int] = {}
        sender = layout.station_index.get(feedback.station, -1) if feedback.station else None
        for result in feedback.results:
            ue = layout.ue_index.get(result.ue)
            if ue is None:
                raise layout.unknown("ue", result.ue)
            beam, rate = self.beam[ue], self.rate[ue]
            if beam < 0 or (sender is not None and layout.station_of[beam] != sender):
                rows = self.answer(feedback.station)["assignments"]
                raise ApiError(
                    422,
                    "not_assigned",
                    f"slot {self.slot} did not give {result.ue!r} to "
                    f"{feedback.station or 'any station'}; report only: "
                    + listing([row["ue"] for row in rows], most=100),
                )
            if result.beam is not None or result.rate_index is not None:
                beam, rate = self._really_used(result, beam, rate)
            code = beam << 8 | rate << 2 | _OUTCOME_CODE[result.outcome]
            known = fresh.get(ue, self.results[ue])
            if known == NO_RESULT:
                fresh[ue] = code
            elif known != code:
                raise ApiError(
                    409,
                    "conflicting_feedback",
                    f"slot {self.slot} already has another result for {result.ue!r} "
                    f"({OUTCOMES[unpack(known)[2]]}); report only a slot's first transmission",
                )
        return fresh, len(feedback.results) - len(fresh)

    def _really_used(self, result: Result, beam: int, rate: int) -> tuple[int, int]:
        station = self.layout.station_of[beam]
        beams, rates = self.layout.problem.beams[station], len(self.layout.rates)
        if (result.beam or 0) >= beams or (result.rate_index or 0) >= rates:
            raise ApiError(
                422,
                "unknown_arm",
                f"{result.ue!r}: beam runs from 0 to {beams - 1} at "
                f"{self.layout.stations[station]}, and rate_index from 0 to {rates - 1}",
            )
        return (
            beam if result.beam is None else self.layout.first_beam[station] + result.beam,
            rate if result.rate_index is None else result.rate_index,
        )
