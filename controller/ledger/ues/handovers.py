"""Follows each UE from station to station, and knows how much of a slot its handover takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.records import Array

# By UE: the share of a slot in which it can get nothing. UEs that have all of it are left out.
Gaps = Mapping[str, float]


def outside_gap(gaps: Array) -> Array:
    """Returns the share of each slot that its results speak for.

    If a slot that was all gap has ACKs, the handover was quicker than declared, and they count.
    """
    shares: Array = 1 - gaps % 1
    return shares


@dataclass
class HandoverLog:
    """The dicts are by UE. Its first station is no handover, and it stays there while unserved."""

    station: dict[str, str] = field(default_factory=dict)
    count: dict[str, int] = field(default_factory=dict)
    total: int = 0  # of UEs that have left too
    gap_end: dict[str, float] = field(default_factory=dict)  # a slot, perhaps with a fraction

    def note(
        self,
        slot: int,
        serving: dict[str, str],
        handover_slots: float,
        moves: list[tuple[int, list[str]]] | None = None,
    ) -> Gaps:
        """Takes the station of each UE that is served in the next slot.

        The slot and the UEs that change station in it are added to `moves`.
        """
        if not serving.items() <= self.station.items():
            moved = [ue for ue, now in serving.items() if self.station.setdefault(ue, now) != now]
            for ue in moved:
                self.station[ue], self.count[ue] = serving[ue], self.count.get(ue, 0) + 1
                if handover_slots:
                    self.gap_end[ue] = slot + handover_slots
            self.total += len(moved)
            if moves is not None:
                moves.append((slot, moved))
        if not self.gap_end:
            return {}
        self.gap_end = {ue: end for ue, end in self.gap_end.items() if end > slot}
        ends = self.gap_end.items()
        return {ue: round(min(1.0, end - slot), 6) for ue, end in ends if ue in serving}

    def keep(self, ues: Mapping[str, int]) -> None:
        for by_ue in (self.station, self.count, self.gap_end):
            for gone in by_ue.keys() - ues.keys():
                del by_ue[gone]
