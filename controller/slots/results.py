"""Checks results on their way in, and turns them into rows of counts."""

from collections.abc import Iterable
from functools import lru_cache

from controller.slots.decision import Decision
from controller.slots.events import ResultRow, Row
from controller.slots.record import SlotRecord
from controller.slots.totals import FEW_ROWS, PATTERNS_KEPT
from shared.bodies import FeedbackBody, ResultBody
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, Feedback, Outcome, Result

# They have the same fields.
AnyFeedback = Feedback | FeedbackBody

_AS_SINGLE = {outcome: (*counts, 1) for outcome, counts in AS_COUNTS.items()}


class _NotAssignedError(Exception):
    """Of the UE that it names."""


def single_row(ue: int, beam: int, rate: int, outcome: Outcome) -> ResultRow:
    return ResultRow(ue, beam, rate, *_AS_SINGLE[outcome])


def described(row: ResultRow) -> str:
    counts = row.acks, row.nacks, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def new_rows(record: SlotRecord, feedback: AnyFeedback) -> tuple[Row, ...]:
    """The results that are new. Changes nothing."""
    results = feedback.results
    try:
        if type(results) is tuple and len(results) <= FEW_ROWS:
            given, ues = _read_again(record.decision, feedback.station, results)
        else:
            given, ues = _read(record.decision, feedback.station, results)
    except _NotAssignedError as error:
        raise _not_assigned(record, feedback.station, *error.args) from None
    if ues & record.heard or ues.bit_count() < len(given):
        return _without_repeats(record, given)
    return given


def _without_repeats(record: SlotRecord, given: Iterable[Row]) -> tuple[Row, ...]:
    earlier = record.result_rows()
    by_arm = {(row.ue, row.beam, row.rate): row for row in earlier}
    by_ue = {row.ue: row for row in earlier}
    fresh: list[Row] = []
    for row in map(ResultRow._make, given):
        same_arm = by_arm.get((row.ue, row.beam, row.rate))
        if same_arm and same_arm._replace(single=row.single) == row:
            continue
        known = same_arm or by_ue.get(row.ue)
        if known and (same_arm or known.single or row.single):
            cure = "send one row for each beam and rate, with its counts added up"
            raise ApiError(
                409,
                "conflicting_feedback",
                f"slot {record.slot} already has another result for {record.layout.ues[row.ue]!r} "
                f"({described(known)}); "
                + ("report only a slot's first transmission" if row.single else cure),
            )
        by_arm[row.ue, row.beam, row.rate] = by_ue[row.ue] = row
        fresh.append(row)
    return tuple(fresh)


def _not_assigned(record: SlotRecord, sender: str | None, ue: str) -> ApiError:
    own = listing([row["ue"] for row in record.answer(sender)["assignments"]], most=100)
    cause = f"slot {record.slot} did not give {ue!r} to {sender or 'any station'}"
    return ApiError(422, "not_assigned", f"{cause}; report only: {own}")


def _read(
    decision: Decision, sender: str | None, results: Iterable[Result | ResultBody]
) -> tuple[tuple[Row, ...], int]:
    """Their rows, and a bit for each of their UEs."""
    rows: list[Row] = []
    layout, beams, rates = decision.layout, decision.beam, decision.rate
    own, index_of = layout.beams_of(sender), layout.ue_index.get
    first, stop, ues = own.start, own.stop, 0
    for result in results:
        if (ue := index_of(result.ue)) is None:
            raise layout.unknown("ue", result.ue, f"results.{len(rows)}.ue")
        beam, rate = beams[ue], rates[ue]
        if not first <= beam < stop:
            raise _NotAssignedError(result.ue)
        if (used := result.beam) is not None:
            beam = layout.beam_at(layout.station_of[beam], used, f"results.{len(rows)}.beam")
        if (used := result.rate_index) is not None and (rate := used) >= len(layout.rates):
            cure = f"there is no rate {rate}; rate_index runs from 0 to {len(layout.rates) - 1}"
            raise ApiError(422, "unknown_arm", f"results.{len(rows)}.rate_index: {cure}")
        if outcome := result.outcome:
            acks, nacks, dtx, single = _AS_SINGLE[outcome]
        else:
            acks, nacks, dtx, single = result.acks or 0, result.nacks or 0, result.dtx or 0, 0
        rows.append((ue, beam, rate, acks, nacks, dtx, single))
        ues |= 1 << ue
    return tuple(rows), ues


_read_again = lru_cache(PATTERNS_KEPT)(_read)
