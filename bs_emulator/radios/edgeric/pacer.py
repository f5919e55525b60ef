"""Says which TTIs to answer.

The stack reads one command a TTI, and each holds for two. One that comes late therefore delays
all that follow, until a TTI is left out; and leaving out a single TTI costs nothing.
"""

import math
from collections import deque
from statistics import median_low

_MOST_IN_A_ROW = 3
_WARY_TTIS, _MISSES_TO_BE_WARY = 8, 3


class Pacer:
    def __init__(self) -> None:
        self.tti_s = 0.0  # until it has been measured
        self._lengths_s: deque[float] = deque(maxlen=127)
        self._seen: tuple[int, float] | None = None
        self._sent_tti, self._sent_at, self._in_a_row = -1, -math.inf, 0
        self._wary_until = 0

    def see(self, tti: int, now: float, misses: int) -> None:
        """Takes the newest TTI so far, and the grants in a row that no command explains."""
        if self._seen and (passed := tti - self._seen[0]) > 0:
            self._lengths_s.append((now - self._seen[1]) / passed)
            self.tti_s = median_low(self._lengths_s)
            if passed > 1 or misses >= _MISSES_TO_BE_WARY:
                self._wary_until = tti + _WARY_TTIS
        self._seen = tti, now

    def take_turn(self, tti: int, now: float) -> bool:
        """While commands may be queueing it answers every other TTI, which drains them."""
        in_a_row = self._in_a_row if tti == self._sent_tti + 1 else 0
        if in_a_row >= (1 if tti < self._wary_until else _MOST_IN_A_ROW):
            return False
        if now - self._sent_at < self.tti_s / 2:  # Old frames, as they pour in after a hold-up.
            return False
        self._sent_tti, self._sent_at, self._in_a_row = tti, now, in_a_row + 1
        return True
