"""Finds another station for a UE whose own keeps answering not_sent.

That may mean no traffic, or that the UE is attached elsewhere. Only a try elsewhere can tell.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

_QUIET_RESULTS = 16  # this many not_sent in a row, and each as many more, earn a try elsewhere
_REFUSALS_FOR_A_STRIKE = 8
# By strike. The first is free, since a packet may just have arrived during the try.
_BAR_SLOTS = (0, 32, 128, 512, 2048, 4096)


@dataclass
class Reassociation:
    """Follows one UE. The dicts are by station."""

    in_a_row: int = 0
    try_due: bool = False
    refused_by: str = ""
    sent_by: str = ""
    refusals: dict[str, int] = field(default_factory=dict)
    strikes: dict[str, int] = field(default_factory=dict)
    barred_until: dict[str, int] = field(default_factory=dict)

    @property
    def quiet(self) -> bool:
        return self.in_a_row >= _QUIET_RESULTS

    def refuse(self, station: str) -> None:
        self.in_a_row, self.refused_by = self.in_a_row + 1, station
        self.refusals[station] = self.refusals.get(station, 0) + 1
        self.try_due |= self.in_a_row % _QUIET_RESULTS == 0

    def send(self, station: str, slot: int) -> bool:
        """Returns False once there is nothing left to remember."""
        self.in_a_row, self.try_due, self.sent_by = 0, False, station
        self.strikes.pop(station, None)
        self.barred_until.pop(station, None)
        # While the sender had nothing to send either, the others' refusals meant nothing.
        excused = 2 * self.refusals.pop(station, 0)
        for other, refusals in list(self.refusals.items()):
            self.refusals[other] = refusals = refusals - excused
            if refusals >= _REFUSALS_FOR_A_STRIKE:
                strikes = self.strikes[other] = min(self.strikes.get(other, 0) + 1, len(_BAR_SLOTS))
                self.barred_until[other] = slot + _BAR_SLOTS[strikes - 1]
            if not 0 < refusals < _REFUSALS_FOR_A_STRIKE:
                del self.refusals[other]
        return bool(self.refusals or self.strikes)

    def station_to_try(self, usable: Collection[str]) -> str | None:
        others = [name for name in usable if name != self.refused_by]
        others.sort(key=lambda name: (self.refusals.get(name, 0), name != self.sent_by))
        return others[0] if others else None

    def barred_from(self, usable: Collection[str], slot: int) -> list[str]:
        """It never returns all of them."""
        barred = [name for name, end in self.barred_until.items() if slot < end and name in usable]
        return barred if len(barred) < len(usable) else []
