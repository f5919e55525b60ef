"""Notices a stack that picks its own rates, and leaves only the beam to the policy.

The higher rates are then never tried, and hope for them would make every beam look the best. So
on a beam whose counts came at other rates than asked, the highest of those is a ceiling on hope,
until the stack does as asked there. A single outcome sets none: the paper's world has no ceiling.
"""

import numpy as np

from controller.solver.jit import Array, entry_point
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE

NOTHING_ASKED = -1


@entry_point
def note_asked(asked: Array, chosen: Array) -> None:
    """asked[UE, beam] is the latest rate index assigned there, until it has been used."""
    for ue in range(len(asked)):
        if chosen[0, ue] >= 0:
            asked[ue, chosen[0, ue]] = chosen[1, ue]


@entry_point
def note_used(asked: Array, ceiling: Array, rates: Array, outcomes: Array) -> None:
    for row in range(len(outcomes)):
        outcome = outcomes[row]
        link, total = (outcome[UE], outcome[BEAM]), outcome[ACKS] + outcome[NACKS]
        if total and outcome[RATE] == asked[link]:
            asked[link], ceiling[link] = NOTHING_ASKED, np.inf
        elif total > 1 and asked[link] != NOTHING_ASKED:
            earlier = ceiling[link] if ceiling[link] < np.inf else 0.0
            ceiling[link] = max(earlier, rates[outcome[RATE]])
