"""When the cluster stops waiting for a station, and when it takes it back.

Every change of state is a method of `StationHealth`. `liveness` says when each is due.

    from         on                                    to           method
    up           too many slots that time out          down         miss
    down         a sign of life, if it is `trusted`    up           come_back
    down         a sign of life, after a back-off      trial due    offer_trial
    trial due    a slot that has a UE for it           on trial     begin_trial
    on trial     its result, in time                   up           come_back
    on trial     no result in time                     down         fail_trial
"""

from dataclasses import dataclass, field

_MISSES_IN_A_ROW = 3
_MISSES_LATELY, _LATELY_SLOTS = 5, 50
_OUTAGES_TRUSTED = 2
# By outage, how many time-outs pass before a trial. A relapse costs the cluster one time-out.
_HOLD_TIMEOUTS = (0, 0, 2, 8, 32)
_TRIAL_DUE = 0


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
    trial_slot: int | None = None  # _TRIAL_DUE until that slot is decided

    @property
    def up(self) -> bool:
        return self.down_since is None

    @property
    def is_due_for_trial(self) -> bool:
        return self.trial_slot == _TRIAL_DUE

    @property
    def trusted(self) -> bool:
        """Says whether a sign of life is enough to take it back, with no trial."""
        return not self.slow and self.outages <= _OUTAGES_TRUSTED

    @property
    def hold_timeouts(self) -> int:
        return _HOLD_TIMEOUTS[min(self.outages, len(_HOLD_TIMEOUTS)) - 1]

    def _note(self, missed: bool) -> None:
        self.misses_lately = (self.misses_lately << 1 | missed) % (1 << _LATELY_SLOTS)

    def answer_in_time(self) -> None:
        if self.misses_lately:
            self._note(missed=False)
        self.streak, self.slow = 0, False
        self.timely += 1
        if self.timely >= _LATELY_SLOTS:
            self.outages = 0

    def answer_late(self) -> None:
        self.late += 1
        self.slow |= self.up and self.streak > 0

    def miss(self, slot: int) -> bool:
        """Counts a slot that timed out with no result from it. Says whether that takes it down."""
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

    def come_back(self) -> None:
        self.down_since = self.trial_slot = None

    def offer_trial(self) -> None:
        self.trial_slot = _TRIAL_DUE

    def begin_trial(self, slot: int | None) -> None:
        """With None it stays down, and the slot waits for it as for any station."""
        self.trial_slot = slot

    def fail_trial(self, slot: int) -> None:
        self.miss(slot)
        self.trial_slot, self.slow = None, True
