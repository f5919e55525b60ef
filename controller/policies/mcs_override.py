"""Notices a stack that picks its own MCS, and leaves only the beam to the policy."""

import numpy as np

from controller.problem import Problem
from controller.records import Array
from controller.state_arrays import StateArray
from shared.kernels.jit import entry_point, inner_kernel

_NOTHING_ASKED = -1


@entry_point
def _note_asked(asked: Array, rows: Array) -> None:
    for row in rows:
        if row["beam"] >= 0:
            asked[row["ue"], row["beam"]] = row["rate"]


@inner_kernel
def _higher(ceiling: float, rate: float) -> float:
    return max(ceiling, rate) if ceiling < np.inf else rate


@entry_point
def _note_used(
    asked: Array, ceiling: Array, rates: Array, results: Array, pools_rates: bool
) -> None:
    for result in results:
        link = result["ue"], result["beam"]
        if result["sent"] and result["adapted"]:
            earlier = ceiling[link] if asked[link] == _NOTHING_ASKED else 0.0
            asked[link] = _NOTHING_ASKED
            ceiling[link] = np.inf if pools_rates else _higher(earlier, rates[result["rate"]])
        elif result["sent"] and result["rate"] == asked[link]:
            asked[link], ceiling[link] = _NOTHING_ASKED, np.inf
        elif result["sent"] > 1 and asked[link] != _NOTHING_ASKED:
            ceiling[link] = _higher(ceiling[link], rates[result["rate"]])


class McsOverride:
    """Such a stack never tries the higher rates, so optimism about them would favour every beam.

    On a beam whose counts came at other rates than asked, the highest of those is a `ceiling` on
    optimism, until the stack does as asked there. A single outcome sets none, so the paper's world
    has no ceiling.

    A station's rate control climbs as far as a beam allows, and its results say so. A policy that
    `pools_rates` learns the higher rates from those, and needs no ceiling. For any other it is the
    highest rate used since the beam was last assigned.
    """

    def __init__(self, problem: Problem, pools_rates: bool) -> None:
        self._pools_rates = pools_rates
        shape, self._rates = (problem.ue_rows, problem.arms[1]), np.array(problem.rates)
        self.ceiling = np.full(shape, np.inf)  # [UE, beam], in the rates' unit
        # The latest rate index that was assigned there, until it has been used.
        self._asked = np.full(shape, _NOTHING_ASKED, np.int8)

    def state(self) -> dict[str, StateArray]:
        return {
            "ceiling": StateArray(self.ceiling, ("ue", "beam")),
            "asked": StateArray(self._asked, ("ue", "beam"), inherited=False),
        }

    def note_asked(self, rows: Array) -> None:
        """Takes ASSIGNED [n]."""
        _note_asked(self._asked, rows)

    def note_used(self, results: Array) -> None:
        """Takes RESULT [row]."""
        _note_used(self._asked, self.ceiling, self._rates, results, self._pools_rates)
