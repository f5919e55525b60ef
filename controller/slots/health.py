"""When a station counts as down, and when it is taken back."""

from dataclasses import dataclass, field

_MISSES_UNTIL_DOWN = 3
_LONGEST_HOLD_SLOTS = 1024
# A caller that speaks for every station cannot say that one of them is back.
_UNNAMED_HOLD_SLOTS = 200


@dataclass
class StationHealth:
    down_since: int | None = None
    streak: int = 0  # slots missed since its last result
    outages: int = 0  # since its last result
    missed: int = 0
    late: int = 0
    outcomes: list[int] = field(default_factory=lambda: [0, 0, 0, 0])

    @property
    def up(self) -> bool:
        return self.down_since is None

    def miss(self, slot: int) -> bool:
        """Count a slot that timed out with no result from it. True if that takes it down."""
        self.missed += 1
        self.streak += 1
        if not self.up or self.streak < _MISSES_UNTIL_DOWN:
            return False
        self.down_since = slot
        self.outages += 1
        return True

    def may_return(self, slot: int, named: bool) -> bool:
        """One that keeps asking but never reports is held off for longer each time."""
        if self.down_since is None:
            return False
        hold = min(_LONGEST_HOLD_SLOTS, 4 ** min(self.outages - 1, 8) - 1)
        return slot - self.down_since >= (hold if named else max(hold, _UNNAMED_HOLD_SLOTS))
