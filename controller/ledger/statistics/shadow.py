"""Sets a policy's proposals against what another controller did in the same slots."""

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.statistics.recent import Recent
from controller.records import UNSERVED
from shared.status import ShadowStatus


def compared(layout: Layout, recent: Recent) -> ShadowStatus:
    """It covers the UEs and slots that the other served.

    The two may give UEs their turns in different slots, so a UE's latest proposal counts.
    """
    theirs = recent.tables.beams
    ours, estimates = np.full(theirs.shape, UNSERVED), np.zeros(theirs.shape)
    for slot, record in enumerate(recent.records):
        rows, served = record.action.rows, record.action.rows["beam"] >= 0
        ours[slot:, rows["ue"][served]] = rows["beam"][served]
        if record.action.packed_estimates:
            estimates[slot:, rows["ue"][served]] = record.action.estimates[served]
    if not (sent := theirs >= 0).any():
        return ShadowStatus()
    gains = estimates * layout.problem.time_shares(np.where(sent, ours, UNSERVED))
    gains = (gains - recent.tables.delivered)[sent & (ours >= 0) & ~np.isnan(estimates)]
    homes = layout.station_or_none[ours[sent]], layout.station_or_none[theirs[sent]]
    gains *= sent.sum() / (theirs >= UNSERVED).sum()  # A UE gains only in its turns.
    return ShadowStatus(
        compared=int(sent.sum()),
        agreement=float((ours == theirs)[sent].mean()),
        station_agreement=float((homes[0] == homes[1]).mean()),
        estimated_gain=float(gains.mean()) if len(gains) else None,
        estimated_share=len(gains) / int(sent.sum()),
    )


def described(shadow: ShadowStatus) -> str:
    opening = "Shadow mode: another controller runs the radios"
    if shadow.agreement is None:
        return f"{opening}."
    text = f"{opening}, and satcts agrees with {shadow.agreement:.0%} of its beams."
    if shadow.estimated_gain is not None:
        text += (
            f" It estimates a gain of {shadow.estimated_gain:+.2f} per UE, "
            f"on the {shadow.estimated_share:.0%} of its proposals that it can judge."
        )
    return f"{text} Throughputs and ACKs are the other controller's."
