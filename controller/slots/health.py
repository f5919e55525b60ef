"""When the cluster stops waiting for a station, and when it takes it back.

docs/stations.md draws these states.
"""

from dataclasses import dataclass, field

_MISSES_IN_A_ROW = 3
_MISSES_LATELY, _LATELY_SLOTS = 5, 50
_OUTAGES_TRUSTED = 2
# By outage, how many time-outs pass before a trial. A relapse costs the cluster one time-out.
_HOLD_TIMEOUTS = (0, 0, 2, 8, 32)
TRIAL_DUE = 0


@dataclass
class StationHealth:
    down_since: int | None = None
    streak: int = 0  # slots missed since its last timely result
    outages: int = 0  # since it last kept time for _LATELY_SLOTS
    missed: int = 0
    late: int = 0
    outcomes: list[int] = field(default_factory=lambda: [0, 0, 0, 0])  # in Outcome's order
    misses_lately: int = 0  # a bit for each of its latest slots
    timely: int = 0  # slots in a row
    slow: bool = False  # it was not simply away: it answers, but not in time
    trial_slot: int | None = None  # TRIAL_DUE until that slot is decided

    @property
    def up(self) -> bool:
        return self.down_since is None

    @property
    def trusted(self) -> bool:
        """Whether a sign of life is enough to take it back, with no trial."""
        return not self.slow and self.outages <= _OUTAGES_TRUSTED

    @property
    def hold_timeouts(self) -> int:
        return _HOLD_TIMEOUTS[min(self.outages, len(_HOLD_TIMEOUTS)) - 1]

    def count(self, acks: int, nacks: int, dtx: int, not_sent: int) -> None:
        self.outcomes[0] += acks
        if nacks or dtx or not_sent:
            self.outcomes[1] += nacks
            self.outcomes[2] += dtx
            self.outcomes[3] += not_sent

    def _note(self, missed: bool) -> None:
        self.misses_lately = (self.misses_lately << 1 | missed) % (1 << _LATELY_SLOTS)

    def answer_in_time(self, slots: int = 1) -> None:
        for _ in range(slots) if self.misses_lately else ():
            self._note(missed=False)
        self.streak, self.slow = 0, False
        self.timely += slots
        if self.timely >= _LATELY_SLOTS:
            self.outages = 0

    def answer_late(self) -> None:
        self.late += 1
        self.slow |= self.up and self.streak > 0

    def miss(self, slot: int) -> bool:
        """Count a slot that timed out with no result from it. True if that takes it down."""
        self._note(missed=True)
        self.missed, self.streak, self.timely = self.missed + 1, self.streak + 1, 0
        too_many = (
            self.streak >= _MISSES_IN_A_ROW or self.misses_lately.bit_count() >= _MISSES_LATELY
        )
        if not (self.up and too_many):
            return False
        self.down_since = slot
        self.outages += 1
        # It answered now and then, or came back only to miss again.
        self.slow |= self.streak != _MISSES_IN_A_ROW
        if not self.slow:
            self.misses_lately = 0
        return True
