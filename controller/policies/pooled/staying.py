"""Says when a UE's gain at another station is likely to repay the gap of a handover."""

from controller.assign.handovers import Attachments, weigh_stations
from controller.policies.pooled.prior import Prior
from controller.records import Array
from shared.kernels.jit import kernel


@kernel
def review_handovers(
    prior: Prior, table: Attachments, gain: Array, ucb: Array, rows: Array, gap_slots: float
) -> None:
    """gain[UE, station] is what the UE has lately missed by not being there.

    A gain is expected to last as long as it is remembered, so a passing fade earns no handover.
    """
    weigh_stations(table, ucb, rows)
    kept = max(0.0, 1 - 1 / (prior.parameters[0]["stay_gaps"] * max(1.0, gap_slots)))
    for row in rows:
        ue, here = row["ue"], 0.0
        for station in range(gain.shape[1]):
            here += table.attached[ue, station] * table.prospects[ue, station]
        had_its_chance = row["beam"] >= 0 and table.may_join[ue].any()
        for station in range(gain.shape[1]):
            missed = kept * gain[ue, station] + table.prospects[ue, station] - here
            gain[ue, station] = max(0.0, missed) * (not had_its_chance)
            table.may_join[ue, station] = gain[ue, station] > gap_slots * here
