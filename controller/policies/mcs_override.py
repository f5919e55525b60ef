"""Notices a stack that picks its own MCS, and leaves only the beam to the policy."""

import numpy as np

from controller.problem import Problem
from controller.records import Array
from controller.state_arrays import StateArray
from shared.kernels.jit import entry_point

_NOTHING_ASKED = -1


@entry_point
def _note_asked(asked: Array, rows: Array) -> None:
    for row in rows:
        if row["beam"] >= 0:
            asked[row["ue"], row["beam"]] = row["rate"]


@entry_point
def _note_used(asked: Array, ceiling: Array, rates: Array, results: Array) -> None:
    for result in results:
        link = result["ue"], result["beam"]
        if result["adapted"]:
            is_new = asked[link] != _NOTHING_ASKED or ceiling[link] == np.inf
            if result["sent"]:
                asked[link] = _NOTHING_ASKED
                ceiling[link] = max(0.0 if is_new else ceiling[link], rates[result["rate"]])
        elif result["sent"] and result["rate"] == asked[link]:
            asked[link], ceiling[link] = _NOTHING_ASKED, np.inf
        elif result["sent"] > 1 and asked[link] != _NOTHING_ASKED:
            earlier = ceiling[link] if ceiling[link] < np.inf else 0.0
            ceiling[link] = max(earlier, rates[result["rate"]])


class McsOverride:
    """Such a stack never tries the higher rates, so optimism about them would favour every beam.

    On a beam whose counts came at other rates than asked, the highest of those is a `ceiling` on
    optimism, until the stack does as asked there. A single outcome sets none, so the paper's world
    has no ceiling. A station that says that it chooses the rates leaves nothing to infer: the
    ceiling is the highest that it has used there since the beam was last assigned.
    """

    def __init__(self, problem: Problem) -> None:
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
        _note_used(self._asked, self.ceiling, self._rates, results)
