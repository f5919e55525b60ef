"""Checks results on their way in, and turns each wire form into the same rows."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby, starmap
from operator import add, attrgetter, itemgetter

from controller.ledger.slots.record import SlotRecord
from controller.records import RESULT_ARM, RESULT_COUNTS, RESULT_ROW, RESULT_SLOT, Result, ResultRow
from shared.bodies import AckBitsBody, FeedbackBody, ResultBody, acks_in
from shared.errors import ApiError, listing
from shared.messages import AS_COUNTS, AckBits, Feedback
from shared.messages import Result as ResultMessage

# Each pair has the same fields.
AnyFeedback = Feedback | FeedbackBody
AnyBits = AckBits | AckBitsBody

# A Result's acks, sent, dtx and single.
OUTCOME_FIELDS = {
    outcome: (acks, acks + nacks + dtx, dtx, 1) for outcome, (acks, nacks, dtx) in AS_COUNTS.items()
}
_STATION, _UE = itemgetter(1), itemgetter(2)
_COUNTS = attrgetter("acks", "nacks", "dtx")


def described(row: Result) -> str:
    counts = row.acks, row.sent - row.acks - row.dtx, row.dtx
    if row.single:
        return next(name for name, its in AS_COUNTS.items() if its == counts)
    return "{} acks, {} nacks, {} dtx".format(*counts)


def _other_controllers_arm(
    record: SlotRecord,
    proposed: tuple[int, ...] | None,
    result: ResultMessage | ResultBody,
    sender: str | None,
    place: str,
) -> tuple[int, ...]:
    """A result that names no station, beam or rate is of the proposed one, if that can be so."""
    layout = record.layout
    name = result.station or sender or (layout.stations[0] if len(layout.stations) == 1 else None)
    if name is not None and name not in layout.station_index:
        raise layout.unknown("station", name, f"{place}.station")
    if proposed and name in (None, layout.stations[proposed[0]]):
        return proposed
    if name is None:
        raise ApiError(422, "wrong_station", f"{place}.station: name the station that sent it")
    is_sent = result.outcome != "not_sent" if result.outcome else any(_COUNTS(result))
    if is_sent and (result.beam is None or result.rate_index is None):
        cure = "give the beam and rate_index that the other controller used"
        raise ApiError(422, "not_assigned", f"{place}: this is shadow mode, so {cure}")
    return (station := layout.station_index[name]), 0, layout.first_beam[station], 0


def blocks_of_feedback(record: SlotRecord, feedback: AnyFeedback) -> list[bytes]:
    """Returns the results that are new. It changes nothing."""
    layout, sender, adapted = record.layout, feedback.station, feedback.rate_control
    assigned = {arm[1]: arm for arm in map(RESULT_ARM.unpack, record.part(sender).arms)}
    rows: list[ResultRow] = []
    for result in feedback.results:
        if (ue := layout.ue_index.get(result.ue)) is None:
            raise layout.unknown("ue", result.ue, f"results.{len(rows)}.ue")
        arm = assigned.get(ue)
        if layout.is_shadow:
            arm = _other_controllers_arm(record, arm, result, sender, f"results.{len(rows)}")
        if arm is None:
            own = listing([layout.ues[index] for index in assigned], most=100)
            cause = f"slot {record.slot} did not give {result.ue!r} to {sender or 'any station'}"
            raise ApiError(422, "not_assigned", f"{cause}; report only: {own}")
        station, _, beam, rate = arm
        if result.station and result.station != (own := sender or layout.stations[station]):
            cure = f"this result can only be of {own}; leave this field out"
            raise ApiError(422, "wrong_station", f"results.{len(rows)}.station: {cure}")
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
        rows.append((record.slot, station, ue, beam, rate, acks, sent, dtx, single, adapted))
    has_earlier = sender in record.results if sender else bool(record.results)
    if has_earlier or len(set(map(_UE, rows))) < len(rows):
        rows = _without_repeats(record, sender, rows)
    return in_blocks(rows)


def blocks_of_bits(
    records: list[SlotRecord], sender: str | None, texts: list[str], times: int
) -> list[list[bytes]]:
    """Does the same for each slot of an `AckBits`, in which each row was sent so many times."""
    fresh, counts_of = [], _counts_by_acks(times).__getitem__
    for record, bits in zip(records, texts, strict=True):
        size = len(arms := record.part(sender).arms)
        if len(bits) != times * size:
            cause = f"slot {record.slot} has {size} rows" + f" for {sender}" * bool(sender)
            cause += f", each sent {times} times" * (times > 1)
            raise ApiError(422, "not_assigned", f"ack_bits: {cause}, but {len(bits)} bits came")
        rows = map(add, arms, map(counts_of, acks_in(bits, size)))
        block = RESULT_SLOT.pack(record.slot).join([b"", *rows])  # The slot begins each row.
        if block and sender and sender not in record.results:
            fresh.append([block])
        else:
            fresh.append(in_blocks(_without_repeats(record, sender, RESULT_ROW.iter_unpack(block))))
    return fresh


@lru_cache(8)
def _counts_by_acks(times: int) -> list[bytes]:
    return [RESULT_COUNTS.pack(acks, times, 0, times == 1, False) for acks in range(times + 1)]


def in_blocks(rows: Iterable[ResultRow]) -> list[bytes]:
    """Packs one slot's rows, each station's by themselves."""
    by_station = groupby(sorted(rows, key=_STATION), _STATION)
    return [b"".join(starmap(RESULT_ROW.pack, own)) for _, own in by_station]


def _without_repeats(
    record: SlotRecord, sender: str | None, given: Iterable[ResultRow]
) -> list[ResultRow]:
    earlier = record.result_rows(sender)
    by_arm = {(row.ue, row.beam, row.rate): row for row in earlier}
    by_ue = {(row.ue, row.station): row for row in earlier}
    fresh: list[ResultRow] = []
    for row in map(Result._make, given):
        same_arm = by_arm.get((row.ue, row.beam, row.rate))
        if same_arm and same_arm._replace(single=row.single) == row:
            continue
        known = same_arm or by_ue.get((row.ue, row.station))
        if known and (same_arm or known.single or row.single):
            cure = "send one row for each beam and rate, with its counts added up"
            raise ApiError(
                409,
                "conflicting_feedback",
                f"slot {record.slot} already has another result for {record.layout.ues[row.ue]!r} "
                f"({described(known)}); "
                + ("report only a slot's first transmission" if row.single else cure),
            )
        by_arm[row.ue, row.beam, row.rate] = by_ue[row.ue, row.station] = row
        fresh.append(row)
    return fresh
