"""What only a clock can tell about the stations. None of it is stored."""

import math
from collections import deque
from collections.abc import Hashable

_SILENT_AFTER_S = 5.0
_CLASHES_TO_BE_SURE = 5


class Cadence:
    """Knows when the last message came, and how long the next one usually takes."""

    def __init__(self, now: float) -> None:
        self.heard_at, self._usual_gap_s, self.ever_heard = now, 0.0, False

    def hear(self, now: float) -> None:
        gap_s, faded_s = now - self.heard_at, 0.9 * self._usual_gap_s
        self._usual_gap_s = gap_s if gap_s > faded_s else faded_s
        self.heard_at, self.ever_heard = now, True

    def patience_s(self, timeout_s: float) -> float:
        """Slots that take many seconds are no silence, if the time-out allows for them."""
        return max(_SILENT_AFTER_S, min(timeout_s, 3 * self._usual_gap_s))

    def is_silent(self, now: float, timeout_s: float) -> bool:
        return now - self.heard_at > self.patience_s(timeout_s)


class Contact(Cadence):
    """Keeps the times of one station."""

    def __init__(self, now: float) -> None:
        super().__init__(now)
        # The latest slot that it got through, and when: later ones are timed from then.
        self.progress = 0, -math.inf
        self.next_trial_at = self.trial_deadline = -math.inf
        self.logged_silent = self.logged_shared = False
        self.caller: Hashable = object()
        self._callers = deque([self.caller], maxlen=8)
        self._clashes, self._clashed_at = 0, -math.inf

    def change_caller(
        self, caller: Hashable, lasting: bool, repeats: bool, timeout_s: float
    ) -> None:
        """A restart hands the id over once; two live stations keep taking it from each other.

        A `lasting` caller stands for one process. A mere connection does not, as one process
        may use many, so it counts only when it repeats results.
        """
        if caller in self._callers if lasting else repeats:
            if self.heard_at - self._clashed_at > self.patience_s(timeout_s):
                self._clashes = 0
            self._clashes, self._clashed_at = self._clashes + 1, self.heard_at
        self._callers.append(caller)
        self.caller = caller

    def is_shared(self, now: float, timeout_s: float) -> bool:
        lately = now - self._clashed_at <= self.patience_s(timeout_s)
        return lately and self._clashes >= _CLASHES_TO_BE_SURE
