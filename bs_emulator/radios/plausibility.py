"""Whether a radio's results and measurements, taken together, could be a real radio's."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from shared.messages import Measurement

# Levels beyond these are on another scale.
_LEAST_SNR_DB, _MOST_RSRP_DBM = -40, 0
_LEAST_READINGS = 20


class Sample(NamedTuple):
    """It is one report. `level_db` is its beam's latest measurement, less the UE's strongest."""

    ue: str
    rate: float
    acks: int
    total: int
    level_db: float | None


def _beats(winners: Sequence[Sample], losers: Sequence[Sample]) -> bool:
    """Says whether they lead in their share of ACKs, by more than chance would give."""
    first, second = ([s.acks / s.total for s in side if s.total] for side in (winners, losers))
    if not (first and second):
        return False
    noise = 0.5 * math.sqrt(1 / len(first) + 1 / len(second))
    return statistics.fmean(first) - statistics.fmean(second) > 3 * noise


def _runs_on(totals: Sequence[int]) -> bool:
    steps = [after - before for before, after in pairwise(totals)]
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    return rises >= _LEAST_READINGS and falls <= rises / 20  # A counter may be reset now and then.


def result_faults(samples: Sequence[Sample]) -> Iterator[tuple[str, str]]:
    """Gives each fault as its kind and its message. The samples are in order of time."""
    rates = sorted({sample.rate for sample in samples})
    fifth = max(1, len(rates) // 5)
    low, high = ([s for s in samples if s.rate in end] for end in (rates[:fifth], rates[-fifth:]))
    if _beats(high, low):
        yield "swapped", "the highest rates get most ACKs; are ACK and NACK swapped?"
    for ue in sorted({sample.ue for sample in samples}):
        if _runs_on([sample.total for sample in samples if sample.ue == ue and sample.total]):
            yield "totals", f"the counts of {ue} only grow; give each slot's, not a running total"
    levels = [sample.level_db for sample in samples if sample.level_db is not None]
    if levels:
        middle = statistics.fmean(levels)
        weak = [s for s in samples if s.level_db is not None and s.level_db < middle]
        strong = [s for s in samples if s.level_db is not None and s.level_db > middle]
        if _beats(weak, strong):
            causes = "is the sign of the levels lost, or are the beams numbered otherwise?"
            yield "levels", f"the beams that measure weaker get more ACKs; {causes}"


def measurement_faults(measurements: Sequence[Measurement]) -> Iterator[tuple[str, str]]:
    snrs = [each.snr_db for each in measurements if each.snr_db is not None]
    if snrs and max(snrs) < _LEAST_SNR_DB:
        yield "unit", f"snr_db is at most {max(snrs):g}; if that is an RSRP, send it as rsrp_dbm"


def measurement_notes(measurements: Sequence[Measurement]) -> Iterator[str]:
    if not measurements:
        return
    links = len({(each.ue, each.beam) for each in measurements})
    yield f"measurements: {len(measurements)}, of {links} (UE, beam) pairs"
    if any(each.rsrp_dbm is not None and each.rsrp_dbm > _MOST_RSRP_DBM for each in measurements):
        yield 'an rsrp_dbm is above 0; a code for "unknown" is ignored, but a lost sign does harm'
    levels = {(each.snr_db, each.rsrp_dbm, each.cqi) for each in measurements}
    if len(measurements) > 1 and len(levels) == 1:
        yield "every measurement is the same; is it a placeholder?"
