"""Feedback that comes as a bit for each row."""

from controller.slots.record import SlotRecord
from controller.slots.state import ControllerState
from shared.bodies import AckBitsBody, FeedbackBody, ResultBody
from shared.errors import ApiError
from shared.messages import AckBits

# They have the same fields.
AnyBits = AckBits | AckBitsBody


def awaiting(state: ControllerState, station: str, told: AnyBits) -> list[SlotRecord]:
    """Its slots, in the usual case alone: each awaits just these bits, of a station that is up."""
    health, records = state.health.get(station), []
    if not (health and health.up) or state.unsent:
        return []
    for slot, bits in enumerate(told.ack_bits, told.slot):
        record = state.waiting.get(slot)
        if record is None or record.layout is not state.layout:
            return []
        if not len(bits) == record.owed.get(station) == record.rows[station]:
            return []
        records.append(record)
    return records


def spelt_out(record: SlotRecord, station: str | None, bits: str) -> FeedbackBody:
    if len(bits) != len(ues := record.part(station).ids):
        rows = f"slot {record.slot} has {len(ues)} rows" + f" for {station}" * bool(station)
        raise ApiError(422, "not_assigned", f"ack_bits: {rows}, but {len(bits)} bits came")
    outcomes = zip(ues, bits, strict=True)
    results = tuple(ResultBody(ue, "ack" if bit == "1" else "nack") for ue, bit in outcomes)
    return FeedbackBody(record.slot, results, station)
