"""Checks results on their way in, and turns them into rows of counts."""

from controller.slots.events import ResultRow
from controller.slots.record import SlotRecord
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, Feedback, Outcome, Result


def single_row(ue: int, beam: int, rate: int, outcome: Outcome) -> ResultRow:
    acks, nacks, dtx = AS_COUNTS[outcome]
    return ResultRow(ue, beam, rate, acks, nacks, dtx, 1)


def described(row: ResultRow) -> str:
    counts = row.acks, row.nacks, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def new_rows(record: SlotRecord, feedback: Feedback) -> list[ResultRow]:
    """The results that are new. Changes nothing."""
    sender = feedback.station
    given = [_row(record, sender, result, index) for index, result in enumerate(feedback.results)]
    if not (earlier := record.earlier_rows(given)) and len({r.ue for r in given}) == len(given):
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
                f"slot {record.slot} already has another result for {record.layout.ues[row.ue]!r} "
                f"({described(known)}); "
                + ("report only a slot's first transmission" if row.single else cure),
            )
        by_arm[row.ue, row.beam, row.rate] = by_ue[row.ue] = row
        fresh.append(row)
    return fresh


def _row(record: SlotRecord, sender: str | None, result: Result, index: int) -> ResultRow:
    layout = record.layout
    if (ue := layout.ue_index.get(result.ue)) is None:
        raise layout.unknown("ue", result.ue, f"results.{index}.ue")
    beam, rate = record.beam[ue], record.rate[ue]
    if beam < 0 or (sender and layout.stations[layout.station_of[beam]] != sender):
        raise ApiError(
            422,
            "not_assigned",
            f"slot {record.slot} did not give {result.ue!r} to {sender or 'any station'}; "
            "report only: "
            + listing([row["ue"] for row in record.answer(sender)["assignments"]], most=100),
        )
    if result.beam is not None:
        beam = layout.beam_at(layout.station_of[beam], result.beam, f"results.{index}.beam")
    if result.rate_index is not None and (rate := result.rate_index) >= len(layout.rates):
        cure = f"rate_index runs from 0 to {len(layout.rates) - 1}"
        raise ApiError(422, "unknown_arm", f"results.{index}: there is no rate {rate}; {cure}")
    if result.outcome:
        return single_row(ue, beam, rate, result.outcome)
    return ResultRow(ue, beam, rate, result.acks or 0, result.nacks or 0, result.dtx or 0, 0)
