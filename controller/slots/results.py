"""Checks results on their way in, and turns them into rows of counts."""

from controller.slots.events import ResultRow, Row
from controller.slots.record import NO_RESULT, SlotRecord
from shared.bodies import FeedbackBody
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, Feedback, Outcome

# They have the same fields.
AnyFeedback = Feedback | FeedbackBody

_AS_SINGLE = {outcome: (*counts, 1) for outcome, counts in AS_COUNTS.items()}


def single_row(ue: int, beam: int, rate: int, outcome: Outcome) -> ResultRow:
    return ResultRow(ue, beam, rate, *_AS_SINGLE[outcome])


def described(row: ResultRow) -> str:
    counts = row.acks, row.nacks, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def new_rows(record: SlotRecord, feedback: AnyFeedback) -> list[Row]:
    """The results that are new. Changes nothing."""
    given = _rows(record, feedback)
    sent = record.sent
    if len({row[0] for row in given if sent[row[0]] == NO_RESULT}) == len(given):
        return given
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
    return fresh


def _not_assigned(record: SlotRecord, sender: str | None, ue: str) -> ApiError:
    own = listing([row["ue"] for row in record.answer(sender)["assignments"]], most=100)
    cause = f"slot {record.slot} did not give {ue!r} to {sender or 'any station'}"
    return ApiError(422, "not_assigned", f"{cause}; report only: {own}")


def _rows(record: SlotRecord, feedback: AnyFeedback) -> list[Row]:
    rows: list[Row] = []
    layout, beams, rates = record.layout, record.beam, record.rate
    own, index_of = layout.beams_of(feedback.station), layout.ue_index.get
    first, stop = own.start, own.stop
    for result in feedback.results:
        if (ue := index_of(result.ue)) is None:
            raise layout.unknown("ue", result.ue, f"results.{len(rows)}.ue")
        beam, rate = beams[ue], rates[ue]
        if not first <= beam < stop:
            raise _not_assigned(record, feedback.station, result.ue)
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
    return rows
