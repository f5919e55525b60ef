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
from typing import NamedTuple

from bs_emulator.radios.edgeric.wire import Mac

FIRST_GUESS_AT_DELAY, LONGEST_DELAY_TTIS = 8, 40
# The stack's rules: it tries so often, and gives up on a block when the CQI has fallen by so much.
_MOST_TRIES, _FATAL_CQI_DROP, _RETRANSMITTED_WITHIN_TTIS = 5, 3, 16
_MOST_SPLITS = 256
_tti_of = attrgetter("tti")


class Grant(NamedTuple):
    tti: int
    size: int = 0  # 0 stands for a TTI that went unseen, and may have had any grant
    mcs: int = 0
    tries: int = 1  # with this one
    first_cqi: int = 0
    label: Hashable = None  # what its result is to be counted for


Reading = list[tuple[Grant, bool]]  # each grant, and whether it was ACKed


def _readings(run: Sequence[Grant], acks: int, acked: int) -> list[Reading | None]:
    """Returns the likeliest way in which these grants got this feedback, if any. None is any way.

    The bytes often leave a choice, and leaving out such results would hide NACKs. Retransmissions
    are soft-combined, so they are taken to pass first, and then the lower MCSs.
    """
    if not all(grant.size for grant in run) or math.comb(len(run), acks) > _MOST_SPLITS:
        return [None]
    for passed in combinations(sorted(run, key=lambda grant: (-grant.tries, grant.mcs)), acks):
        if sum(grant.size for grant in passed) == acked:
            return [[(grant, grant in passed) for grant in run]]
    return []


def _meaning(reading: Reading) -> Counter[object]:
    return Counter((g.size, g.mcs, g.tries == 1, g.label, ack) for g, ack in reading)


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


class Harq:
    def __init__(self, delays: Delays) -> None:
        self._delays = delays
        self._grants: list[Grant] = []
        self._answered: set[int] = set()  # the TTI of the last grant answered may be any of these
        self._failed: list[Grant] = []  # that await a retransmission, each with its NACK's TTI

    def _keep(self, grant: Grant) -> None:
        self._grants.append(grant)
        if self._grants[0].tti < grant.tti - LONGEST_DELAY_TTIS:
            del self._grants[: self._after(grant.tti - LONGEST_DELAY_TTIS - 1)]

    def _after(self, tti: int) -> int:
        return bisect_right(self._grants, tti, key=_tti_of)

    def miss(self, ttis: range) -> None:
        """Their grants are lost, and their feedback."""
        for tti in ttis[-LONGEST_DELAY_TTIS:]:
            self._keep(Grant(tti))
        self._answered = set()

    def grant(self, tti: int, mac: Mac, label: Hashable) -> bool:
        """Returns False for a retransmission, which has its first try's size and MCS."""
        self._failed = [
            block
            for block in self._failed
            if tti - block.tti <= _RETRANSMITTED_WITHIN_TTIS
            and block.first_cqi - mac.cqi < _FATAL_CQI_DROP
        ]
        alike = (f for f in self._failed if not f.size or (f.size, f.mcs) == (mac.granted, mac.mcs))
        if (repeated := next(alike, None)) is None:
            self._keep(Grant(tti, mac.granted, mac.mcs, 1, mac.cqi, label))
        else:
            self._failed.remove(repeated)
            self._keep(Grant(tti, mac.granted, mac.mcs, repeated.tries + 1, repeated.first_cqi))
        return repeated is None

    def _starts(self, tti: int) -> tuple[set[int], ...]:
        """Returns the grants at which this feedback may begin, the likely ones first."""
        grants, usual = self._grants, self._delays.usual
        anywhere = set(range(self._after(tti - LONGEST_DELAY_TTIS - 1), len(grants)))
        on_time = {start for start in anywhere if tti - grants[start].tti in usual}
        in_order = set(map(self._after, self._answered)) & anywhere
        # A grant that is overdue is either late or never to be answered.
        return in_order if in_order & on_time else in_order | on_time, on_time, anywhere

    def feedback(self, tti: int, mac: Mac) -> Reading | None:
        """Returns None if its grants cannot be told. Call it before that TTI's grant."""
        count, fitting = mac.acks + mac.nacks, {}
        for starts in self._starts(tti):
            runs = (self._grants[start : start + count] for start in sorted(starts))
            fitting = {
                (run[0].tti, run[-1].tti): reading
                for run in runs
                if len(run) == count
                for reading in _readings(run, mac.acks, mac.acked)
            }
            if fitting:
                break
        self._answered = {last for _, last in fitting}
        if fitting and not mac.acks:  # No bytes tell NACKs apart, and to drop them would bias.
            due = tti - min(self._delays.usual, default=FIRST_GUESS_AT_DELAY)
            likeliest = min(fitting, key=lambda ttis: abs(ttis[1] - due))
            fitting = {likeliest: fitting[likeliest]}
        reading, *others = [*fitting.values()] or [None]
        if None in fitting.values() and self._delays.usual:
            self._answered = set()
        if not reading or any(
            not other or _meaning(other) != _meaning(reading) for other in others
        ):
            self._failed += [Grant(tti)] * min(mac.nacks, _RETRANSMITTED_WITHIN_TTIS)
            return None
        if mac.acks and not others:
            self._delays.note(tti - reading[0][0].tti)
        if mac.cqi:
            failed = (grant for grant, ack in reading if not ack and grant.tries < _MOST_TRIES)
            self._failed += [grant._replace(tti=tti) for grant in failed]
        return reading
