"""Tells when a UE's CQI is new. Every frame repeats the last one, and nothing marks a report."""

import math
from collections import deque

# The stack's default is 20 ms, which at 30 kHz is this many TTIs.
_USUAL_PERIOD, _SHORTEST_PERIOD = 40, 5


class CqiClock:
    """The period is what the times between its changes have in common."""

    def __init__(self) -> None:
        self.period = _USUAL_PERIOD
        self._cqi: int | None = None
        self._changed_tti: int | None = None
        self._reported_tti = 0
        self._gaps: deque[int] = deque(maxlen=8)

    def miss(self) -> None:
        """After a lost frame, a change may be older than it seems."""
        self._cqi = None

    def is_new(self, tti: int, cqi: int) -> bool:
        if self._cqi not in (None, cqi):
            if self._changed_tti is not None:
                self._gaps.append(tti - self._changed_tti)
                common = math.gcd(*self._gaps)
                is_likely = _SHORTEST_PERIOD <= common <= 2 * _USUAL_PERIOD
                self.period = common if is_likely else _USUAL_PERIOD
            self._changed_tti, self._reported_tti = tti, tti - self.period
        self._cqi, waited = cqi, tti - self._reported_tti
        self._reported_tti = tti - waited % self.period
        return waited >= self.period
