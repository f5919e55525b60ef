"""Says why a UE does badly, from nothing but what feedback has told the controller.

A UE's throughput is its share of the air time, less handovers' gaps, times what its link gives when
it is sent to. The factor that loses most is blamed. `link.py` looks further into a poor link.
"""

from collections.abc import Collection

import numpy as np

from controller.ledger.diagnosis.evidence import Evidence
from controller.ledger.diagnosis.link import Finding, PoorLink
from controller.ledger.state import ControllerState
from controller.ledger.statistics.recent import FEWEST_SLOTS_TO_JUDGE, Recent
from controller.records import UNSERVED
from shared.status import UeStatus

# The network's target is a mean, so a UE with none of its own does badly under this share of it.
_POOR_SHARE = 0.5


def is_stranded(ue: UeStatus, usable: Collection[str]) -> bool:
    limited = ue.active and ue.allowed is not None
    return limited and not any(beams for s, beams in (ue.allowed or {}).items() if s in usable)


class _Losses:
    """Holds each UE's share of the air time, and the share of that which gaps took."""

    def __init__(self, state: ControllerState, recent: Recent, usable: Collection[str]) -> None:
        self._recent, self._usable, tables = recent, usable, recent.tables
        self._top_rate, self._evidence = max(state.layout.rates), Evidence(state, recent, usable)
        self._usual_need = "the network's target" if state.layout.target else "the top rate"
        served = np.maximum(1, (tables.beams >= 0).sum(axis=0))
        self._air = tables.time_shares.sum(axis=0) / np.maximum(
            1, (tables.beams >= UNSERVED).sum(0)
        )
        self._gap = tables.gaps.sum(axis=0) / served
        for index in map(state.layout.ue_index.__getitem__, recent.cut_off):
            self._gap[index] += (1 - self._gap[index]) * (1 - (recent.sent_shares[index] or 0))

    def finding(self, index: int, ue: UeStatus, enough: float) -> Finding:
        gap, air = float(self._gap[index]), float(self._air[index])
        if not ue.active:
            return "no_traffic", "No traffic: it is marked as idle."
        if is_stranded(ue, self._usable):
            return "no_beam", "No beam in reach: it is allowed no beam at any station that is up."
        if ue.sent_share == 0 and gap < _POOR_SHARE:
            return "no_traffic", "No traffic: every result lately says that nothing was sent."
        if ue.throughput is None or self._recent.judged[index] < FEWEST_SLOTS_TO_JUDGE:
            return None, "There are too few recent results to tell how it does."
        # The throughput leaves out gaps that the network does not declare.
        is_cut_off = ue.id in self._recent.cut_off and gap > _POOR_SHARE
        need = "its target" if ue.target else self._usual_need
        if not (is_cut_off or (ue.short if ue.target else ue.throughput < enough)):
            return None, f"Nothing clearly holds it back: it gets {ue.need_share:.0%} of {need}."
        link = self._evidence.throughput(index)
        if link < enough and link / self._top_rate <= min(air, 1 - gap):
            finding = PoorLink(self._evidence, index, link, enough).finding()
            # A UE that is seldom served has had no chance to find its beam.
            if finding[0] != "searching" or air >= _POOR_SHARE:
                return finding
        if 1 - gap < air:
            return (
                "in_handover",
                f"In handover: changes of station lately took {gap:.0%} of its time.",
            )
        return "crowded_out", f"Crowded out: other UEs leave it {air:.0%} of the air time."


def explain_ues(
    state: ControllerState, recent: Recent, ues: list[UeStatus], usable: Collection[str]
) -> None:
    """Fills in each one's `need_share`, `cause` and `explanation`."""
    usual = state.layout.default_need
    losses = _Losses(state, recent, usable)
    for index, ue in enumerate(ues):
        if ue.throughput is not None:
            ue.need_share = ue.throughput / (ue.target or usual)
        ue.cause, ue.explanation = losses.finding(index, ue, ue.target or _POOR_SHARE * usual)
