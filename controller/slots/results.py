"""Checks results on their way in, and turns them into rows of counts."""

from collections.abc import Callable
from functools import partial

from controller.slots.events import ResultRow
from controller.slots.record import NO_RESULT, SlotRecord
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, Feedback, Outcome, result_fields

_AS_SINGLE = {outcome: (*counts, 1) for outcome, counts in AS_COUNTS.items()}
# A third of the constructor's time, which every result pays.
_make_row: Callable[[tuple[object, ...]], ResultRow] = partial(tuple.__new__, ResultRow)


def single_row(ue: int, beam: int, rate: int, outcome: Outcome) -> ResultRow:
    return ResultRow(ue, beam, rate, *_AS_SINGLE[outcome])


def described(row: ResultRow) -> str:
    counts = row.acks, row.nacks, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def new_rows(record: SlotRecord, feedback: Feedback) -> list[ResultRow]:
    """The results that are new. Changes nothing."""
    given = _rows(record, feedback)
    sent = record.sent
    if len({row.ue for row in given if sent[row.ue] == NO_RESULT}) == len(given):
        return given
    earlier = record.result_rows()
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
                f"slot {record.slot} already has another result for {record.layout.ues[row.ue]!r} "
                f"({described(known)}); "
                + ("report only a slot's first transmission" if row.single else cure),
            )
        by_arm[row.ue, row.beam, row.rate] = by_ue[row.ue] = row
        fresh.append(row)
    return fresh


def _rows(record: SlotRecord, feedback: Feedback) -> list[ResultRow]:
    rows: list[ResultRow] = []
    layout, sender = record.layout, feedback.station
    own = record.beams_of(sender)
    for result in result_fields(feedback):
        if (ue := layout.ue_index.get(name := result["ue"])) is None:
            raise layout.unknown("ue", name, f"results.{len(rows)}.ue")
        beam, rate = record.beam[ue], record.rate[ue]
        if beam not in own:
            raise ApiError(
                422,
                "not_assigned",
                f"slot {record.slot} did not give {name!r} to {sender or 'any station'}; "
                "report only: "
                + listing([row["ue"] for row in record.answer(sender)["assignments"]], most=100),
            )
        if (used := result.get("beam")) is not None:
            beam = layout.beam_at(layout.station_of[beam], used, f"results.{len(rows)}.beam")
        if (used := result.get("rate_index")) is not None and (rate := used) >= len(layout.rates):
            cure = f"there is no rate {rate}; rate_index runs from 0 to {len(layout.rates) - 1}"
            raise ApiError(422, "unknown_arm", f"results.{len(rows)}.rate_index: {cure}")
        if outcome := result.get("outcome"):
            acks, nacks, dtx, single = _AS_SINGLE[outcome]
        else:
            acks, nacks, dtx, single = result["acks"], result["nacks"], result.get("dtx") or 0, 0
        rows.append(_make_row((ue, beam, rate, acks, nacks, dtx, single)))
    return rows
