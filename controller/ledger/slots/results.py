"""Checks results on their way in, and turns each wire form into the same rows."""

from operator import itemgetter

from controller.ledger.slots.record import ResultRow, SlotRecord
from controller.records import Result
from shared.bodies import AckBitsBody, FeedbackBody, acks_in
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, AckBits, Feedback

# Each pair has the same fields.
AnyFeedback = Feedback | FeedbackBody
AnyBits = AckBits | AckBitsBody

# A Result's last four fields.
OUTCOME_FIELDS = {
    outcome: (acks, acks + nacks + dtx, dtx, 1) for outcome, (acks, nacks, dtx) in AS_COUNTS.items()
}
_STATION, _UE = itemgetter(1), itemgetter(2)


def described(row: Result) -> str:
    counts = row.acks, row.sent - row.acks - row.dtx, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def rows_of_feedback(record: SlotRecord, feedback: AnyFeedback) -> list[ResultRow]:
    layout, sender = record.layout, feedback.station
    assigned = {row[0]: row for row in record.assigned(sender)}
    rows: list[ResultRow] = []
    for result in feedback.results:
        if (ue := layout.ue_index.get(result.ue)) is None:
            raise layout.unknown("ue", result.ue, f"results.{len(rows)}.ue")
        if ue not in assigned:
            own = listing([layout.ues[index] for index in assigned], most=100)
            cause = f"slot {record.slot} did not give {result.ue!r} to {sender or 'any station'}"
            raise ApiError(422, "not_assigned", f"{cause}; report only: {own}")
        _, beam, rate = assigned[ue]
        station = layout.station_of[beam]
        if result.beam is not None:
            beam = layout.beam_at(station, result.beam, f"results.{len(rows)}.beam")
        if result.rate_index is not None and (rate := result.rate_index) >= len(layout.rates):
            cure = f"there is no rate {rate}; rate_index runs from 0 to {len(layout.rates) - 1}"
            raise ApiError(422, "unknown_arm", f"results.{len(rows)}.rate_index: {cure}")
        if result.outcome:
            acks, sent, dtx, single = OUTCOME_FIELDS[result.outcome]
        else:
            acks, dtx, single = result.acks or 0, result.dtx or 0, 0
            sent = acks + (result.nacks or 0) + dtx
        rows.append((record.slot, station, ue, beam, rate, acks, sent, dtx, single))
    return rows


def rows_of_bits(record: SlotRecord, sender: str | None, bits: str, times: int) -> list[ResultRow]:
    """Takes a slot's text of an `AckBits`, in which each row was sent so many `times`."""
    slot, station_of, assigned = record.slot, record.layout.station_of, record.assigned(sender)
    if len(bits) != times * len(assigned):
        rows = f"slot {slot} has {len(assigned)} rows" + f" for {sender}" * bool(sender)
        rows += f", each sent {times} times" * (times > 1)
        raise ApiError(422, "not_assigned", f"ack_bits: {rows}, but {len(bits)} bits came")
    return [
        (slot, station_of[beam], ue, beam, rate, acks, times, 0, times == 1)
        for (ue, beam, rate), acks in zip(assigned, acks_in(bits, len(assigned)), strict=True)
    ]


def new_rows(record: SlotRecord, sender: str | None, rows: list[ResultRow]) -> list[ResultRow]:
    """Returns those that are no repeats, with each station's together. It changes nothing."""
    has_earlier = record.results if sender is None else sender in record.results
    if has_earlier or len(set(map(_UE, rows))) < len(rows):
        rows = _without_repeats(record, record.result_rows(sender and [sender]), rows)
    return sorted(rows, key=_STATION) if sender is None else rows


def _without_repeats(
    record: SlotRecord, earlier: list[Result], given: list[ResultRow]
) -> list[ResultRow]:
    by_arm = {(row.ue, row.beam, row.rate): row for row in earlier}
    by_ue = {row.ue: row for row in earlier}
    fresh: list[ResultRow] = []
    for row in map(Result._make, given):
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
