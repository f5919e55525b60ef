"""Feedback that comes as a bit for each row."""

from controller.slots.record import SlotRecord
from controller.slots.state import ControllerState
from shared.bodies import AckBitsBody, FeedbackBody, ResultBody, acks_in
from shared.errors import ApiError
from shared.messages import AckBits

# They have the same fields.
AnyBits = AckBits | AckBitsBody


def awaiting(state: ControllerState, station: str, told: AnyBits) -> list[SlotRecord]:
    """Its slots, in the usual case alone: each awaits just these bits, of a station that is up."""
    health, first = state.health.get(station), state.waiting.get(told.slot)
    if not (health and health.up and first and first.layout is state.layout) or state.unsent:
        return []
    records, waiting, times = [], state.waiting, told.transmissions
    try:
        for slot, bits in enumerate(told.ack_bits, told.slot):
            record = waiting[slot]
            if not len(bits) / times == record.owed[station] == record.rows[station]:
                return []
            records.append(record)
    except KeyError:
        return []
    return records


def spelt_out(record: SlotRecord, station: str | None, bits: str, times: int) -> FeedbackBody:
    if len(bits) != times * len(ues := record.part(station).ids):
        rows = f"slot {record.slot} has {len(ues)} rows" + f" for {station}" * bool(station)
        rows += f", each sent {times} times" * (times > 1)
        raise ApiError(422, "not_assigned", f"ack_bits: {rows}, but {len(bits)} bits came")
    acked = zip(ues, acks_in(bits, len(ues)), strict=True)
    if times == 1:
        results = [ResultBody(ue, "ack" if acks else "nack") for ue, acks in acked]
    else:
        results = [ResultBody(ue, acks=acks, nacks=times - acks) for ue, acks in acked]
    return FeedbackBody(record.slot, tuple(results), station)
