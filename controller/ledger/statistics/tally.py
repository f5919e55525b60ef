"""Running totals and a bounded history, for the status, the page and the metrics."""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from shared.sparing_log import log

DECISION_BUCKETS_S = (25e-6, 50e-6, 125e-6, 250e-6, 500e-6, 1e-3, 2.5e-3, 0.01, 0.1, 1.0)
_POINTS = 400
GRAIN_SLOTS = 5  # Each bucket spans a multiple of this.
_MET_WINDOW_SLOTS = 100
_LOST_BELOW = 0.9
_ROUNDING = 1 - 1e-12  # The order in which results are added up must not decide a tie.


@dataclass
class Bucket:
    target: float | None
    delivered: float = 0.0
    known: int = 0  # UE-slots sent or unserved; a missing result or not_sent is no failure
    phases: dict[str, int] = field(default_factory=dict)


@dataclass
class Timeline:
    """It has at most _POINTS buckets: it either drops its oldest or halves its resolution."""

    width: int
    keeps_all: bool
    first: int = 1
    buckets: list[Bucket] = field(default_factory=list)

    def reach(self, slot: int) -> None:
        if slot - self.first >= self.width * len(self.buckets):
            if len(self.buckets) == _POINTS:
                self._make_room()
            self.buckets.append(Bucket(None))

    def _make_room(self) -> None:
        if not self.keeps_all:
            self.first += self.width
            del self.buckets[0]
            return
        for early, late in zip(self.buckets[0::2], self.buckets[1::2], strict=True):
            late.delivered += early.delivered
            late.known += early.known
            for phase, slots in early.phases.items():
                late.phases[phase] = late.phases.get(phase, 0) + slots
        self.buckets, self.width = self.buckets[1::2], 2 * self.width

    def throughput(self, slots: int, before: int = 0) -> float | None:
        """Returns the mean over about so many slots, ending `before` slots ago."""
        stop = max(0, len(self.buckets) - before // self.width)
        delivered, known = 0.0, 0
        for bucket in self.buckets[max(0, stop - slots // self.width) : stop]:
            delivered += bucket.delivered
            known += bucket.known
        return delivered / known if known else None


@dataclass
class Tally:
    observations: int = 0
    measurements: int = 0
    timeouts: int = 0
    phases: dict[str, int] = field(default_factory=dict)
    began_slot: int = 0  # the last slot before the latest reset
    changed_slot: int = 0  # the last slot before the network last changed
    target_met_slot: int | None = None
    watched_slot: int = 0  # the last one that has been held against the target
    recent: Timeline = field(default_factory=lambda: Timeline(2 * GRAIN_SLOTS, keeps_all=False))
    whole: Timeline = field(default_factory=lambda: Timeline(GRAIN_SLOTS, keeps_all=True))

    def open_slot(self, slot: int, phase: str, target: float | None, unserved: int) -> None:
        if slot % GRAIN_SLOTS == 1:
            self.recent.reach(slot)
            self.whole.reach(slot)
        self.phases[phase] = self.phases.get(phase, 0) + 1
        for bucket in self.recent.buckets[-1], self.whole.buckets[-1]:
            bucket.target = target
            bucket.known += unserved
            bucket.phases[phase] = bucket.phases.get(phase, 0) + 1

    def add(self, slot: int, delivered: float, results: int) -> None:
        recent, whole = self.recent, self.whole
        bucket = whole.buckets[(slot - whole.first) // whole.width]
        bucket.delivered += delivered
        bucket.known += results
        if slot >= recent.first:
            bucket = recent.buckets[(slot - recent.first) // recent.width]
            bucket.delivered += delivered
            bucket.known += results

    def watch_target(self, target: float | None, settled_slot: int) -> None:
        """Takes the slot up to which none waits for results."""
        recent, width = self.recent, self.recent.width
        last = recent.first - 1 + width * len(recent.buckets)
        for slot in range(self.watched_slot + width, settled_slot + 1, width):
            self.watched_slot = slot
            if target is not None and slot >= self.changed_slot + _MET_WINDOW_SLOTS:
                self._judge(slot, target, recent.throughput(_MET_WINDOW_SLOTS, before=last - slot))

    def _judge(self, slot: int, target: float, throughput: float | None) -> None:
        if throughput is None:
            return
        if self.target_met_slot is None and throughput >= target * _ROUNDING:
            self.target_met_slot = slot
            log.info("target %g met at slot %d", target, slot)
        elif self.target_met_slot is not None and throughput < _LOST_BELOW * target:
            self.target_met_slot = None
            log.info("throughput fell to %.2f at slot %d; target %g", throughput, slot, target)


class DecisionTimes:
    """These are of this process alone, and are not stored."""

    def __init__(self) -> None:
        self.latest: deque[float] = deque(maxlen=512)
        self.histogram = [0] * (len(DECISION_BUCKETS_S) + 1)
        self.total_s = 0.0
        self.last_at: float | None = None

    def add(self, seconds: float, now: float) -> None:
        self.latest.append(seconds)
        self.histogram[bisect_left(DECISION_BUCKETS_S, seconds)] += 1
        self.total_s += seconds
        self.last_at = now


def jain_index(shares: Sequence[float]) -> float:
    """Returns (Σx)² / (M·Σx²). With nothing delivered to anyone it is the lowest value, 1/M."""
    squares = sum(share * share for share in shares)
    return (sum(shares) ** 2 / squares if squares else 1) / len(shares)
