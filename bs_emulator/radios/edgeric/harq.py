"""Matches one UE's feedback to its grants, with no HARQ process number to go by.

Feedback comes in the grants' order, so all that is unknown is which grant is next. Every place
that fits the bytes ACKed so far is kept, and a result counts only if they all agree on it.
"""

import math
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Hashable, Sequence
from itertools import combinations
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

Label = TypeVar("Label", bound=Hashable)

LONGEST_DELAY_TTIS = 40
_RETRANSMITTED_WITHIN_TTIS = 16
_MOST_SPLITS = 256
_tti_of = attrgetter("tti")


class _Grant(NamedTuple, Generic[Label]):
    tti: int
    size: int  # 0 stands for a TTI that went unseen, and may have had any grant
    label: Label | None


class _Share(NamedTuple, Generic[Label]):
    """It is the results of one size. Without a label they count for nothing."""

    size: int
    label: Label | None
    acks: int
    nacks: int


def _readings(
    run: Sequence[_Grant[Label]], acks: int, acked: int
) -> set[frozenset[_Share[Label]] | None]:
    """Yields each way in which these grants could have got this feedback. None is any way."""
    sizes = [grant.size for grant in run]
    if 0 in sizes or math.comb(len(run), acks) > _MOST_SPLITS:
        return {None}
    passes = {tuple(sorted(some)) for some in combinations(sizes, acks) if sum(some) == acked}
    labels: dict[int, Label | None] = {}
    for grant in run:  # Unlike grants of one size are dropped even if all pass, lest that bias.
        alike = labels.setdefault(grant.size, grant.label) == grant.label
        labels[grant.size] = grant.label if alike else None
    return {
        frozenset(
            _Share(size, label, passed.count(size), sizes.count(size) - passed.count(size))
            for size, label in labels.items()
        )
        for passed in passes
    }


class Delays:
    """Knows how many TTIs feedback has lately taken here. With TDD it takes several values."""

    def __init__(self) -> None:
        self._recent: deque[int] = deque()
        self.usual = Counter[int]()

    def note(self, delay: int) -> None:
        self._recent.append(delay)
        self.usual[delay] += 1
        if len(self._recent) > 256:
            self.usual[oldest := self._recent.popleft()] -= 1
            if not self.usual[oldest]:
                del self.usual[oldest]


class Harq(Generic[Label]):
    """A grant's label is what its result is to be counted for."""

    def __init__(self, delays: Delays) -> None:
        self._delays = delays
        self._grants: list[_Grant[Label]] = []
        self._answered: set[int] = set()  # the TTI of the last grant answered may be any of these
        self._failed: list[tuple[int, int]] = []  # (TTI of the NACK, size or 0 if unknown)

    def _keep(self, grant: _Grant[Label]) -> None:
        self._grants.append(grant)
        if self._grants[0].tti < grant.tti - LONGEST_DELAY_TTIS:
            del self._grants[: self._after(grant.tti - LONGEST_DELAY_TTIS - 1)]

    def _after(self, tti: int) -> int:
        return bisect_right(self._grants, tti, key=_tti_of)

    def miss(self, ttis: range) -> None:
        """Their grants are lost, and their feedback."""
        for tti in ttis[-LONGEST_DELAY_TTIS:]:
            self._keep(_Grant(tti, 0, None))
        self._answered = set()

    def grant(self, tti: int, size: int, label: Label | None) -> bool:
        """Returns False for a retransmission, which is soft-combined and says little of its MCS."""
        self._failed = [f for f in self._failed if tti - f[0] <= _RETRANSMITTED_WITHIN_TTIS]
        repeated = next((failure for failure in self._failed if failure[1] in (size, 0)), None)
        if repeated:
            self._failed.remove(repeated)
        self._keep(_Grant(tti, size, None if repeated else label))
        return not repeated

    def _starts(self, tti: int) -> tuple[set[int], ...]:
        """Returns the grants at which this feedback may begin, the likely ones first."""
        grants, usual = self._grants, self._delays.usual
        anywhere = set(range(self._after(tti - LONGEST_DELAY_TTIS - 1), len(grants)))
        on_time = {start for start in anywhere if tti - grants[start].tti in usual}
        in_order = set(map(self._after, self._answered)) & anywhere
        # A grant that is overdue is either late or never to be answered.
        return in_order if in_order & on_time else in_order | on_time, on_time, anywhere

    def feedback(self, tti: int, acks: int, nacks: int, acked: int) -> list[_Share[Label]] | None:
        """Returns None if its grants cannot be told. Call it before that TTI's grant."""
        count, fitting = acks + nacks, {}
        for starts in self._starts(tti):
            runs = (self._grants[start : start + count] for start in starts)
            fitting = {
                (run[0].tti, run[-1].tti): readings
                for run in runs
                if len(run) == count and (readings := _readings(run, acks, acked))
            }
            if fitting:
                break
        self._answered = {last for _, last in fitting}
        readings = set().union(*fitting.values())
        if None in readings and self._delays.usual:
            self._answered = set()
        if len(readings) != 1 or (shares := readings.pop()) is None:
            self._failed += [(tti, 0)] * min(nacks, _RETRANSMITTED_WITHIN_TTIS)
            return None
        if acks and len(fitting) == 1:
            self._delays.note(tti - next(iter(fitting))[0])
        self._failed += [(tti, share.size) for share in shares for _ in range(share.nacks)]
        return list(shares)
