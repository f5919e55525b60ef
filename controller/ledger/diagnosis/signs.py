"""Finds patterns in a link's past: a sudden fall, and falls that come with another UE's turns."""

from typing import NamedTuple

import numpy as np

from controller.records import Array

_SMOOTHED_POINTS = 3
_NOISE_STEPS = 3  # A fall must be so many times the usual step from one point to the next.
_FEWEST_SWITCHES, _LEAST_T = 4, 4.0


class Fall(NamedTuple):
    first_after: int  # a point
    before: float
    now: float


def sudden_fall(series: Array, least: float, least_share: float = 0) -> Fall | None:
    """Returns the deepest fall that took a point or two, and has lasted. NaNs are passed over.

    It must be at least `least`, and `least_share` of the level before it.
    """
    (known,) = np.nonzero(series == series)
    if len(values := series[known]) < 2 or values[:-1].max() - values[-1] < least:
        return None
    sums, split = np.append(0, values.cumsum()), np.arange(1, len(values))
    early = np.maximum(0, split - _SMOOTHED_POINTS)
    late = np.minimum(len(values), split + _SMOOTHED_POINTS)
    before = (sums[split] - sums[early]) / (split - early)
    after = (sums[late] - sums[split]) / (late - split)
    since = (sums[-1] - sums[split]) / (len(values) - split)
    now = np.where(late < len(values), values[-_SMOOTHED_POINTS:].mean(), after)
    steps = np.sort(np.abs(np.diff(values)))
    noise = _NOISE_STEPS * steps[len(steps) // 2] * (len(values) > _SMOOTHED_POINTS)
    depth = before - np.maximum(after, np.maximum(since, now))
    highest_since = np.maximum.accumulate(np.where(late - split > 1, after, -np.inf)[::-1])[::-1]
    has_lasted = highest_since <= before - depth / 2
    depth *= has_lasted & (depth >= np.maximum(max(least, noise), least_share * before))
    if depth[best := int(depth.argmax())] <= 0:
        return None
    return Fall(int(known[best + 1]), float(before[best]), float(now[best]))


class Rivals:
    """Tells whose transmissions take a link down, from the times that they start and stop."""

    def __init__(self, on_air: Array) -> None:
        """Takes bool [time, UE]."""
        switches = np.diff(on_air.astype(np.float32), axis=0)
        (self._ues,) = np.nonzero(np.count_nonzero(switches, axis=0) >= _FEWEST_SWITCHES)
        self._switches, self._on_air = switches[:, self._ues], on_air

    def of(self, link: Array, beams: Array) -> tuple[int, float] | None:
        """Takes a UE's throughput when sent to, and its beam, by time.

        Returns the other UE, and what the link gives while that one is silent.
        """
        if not len(self._ues):
            return None
        steps = np.diff(link)
        (held,) = np.nonzero((steps == steps) & (np.diff(beams) == 0))
        if len(held) < _FEWEST_SWITCHES:
            return None
        switches, steps = self._switches[held], steps[held]
        count = np.maximum(1, np.abs(switches).sum(axis=0))
        loss = -steps @ switches / count
        # What is left of the steps, at all times, is the noise.
        noise = np.maximum(1e-9, (steps @ steps - loss**2 * count) / len(steps))
        t = loss * np.sqrt(count / noise) * (count >= _FEWEST_SWITCHES)
        rival = int(self._ues[best := int(t.argmax())])
        if t[best] < _LEAST_T:
            return None
        return rival, float(link[(link == link) & ~self._on_air[:, rival]].mean())
