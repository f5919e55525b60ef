"""All that the ledger and the storage may ask of a policy. Users get `Standalone` instead."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array

State = dict[str, Array]

# A beam's latest measurement. Levels of different kinds cannot be compared.
UNMEASURED, SNR, RSRP = range(3)
MEASURED = np.dtype([("slot", "i8"), ("level_db", "f4"), ("kind", "i1")])


class Kept(NamedTuple):
    """What stays through a change of network, from the new indices to the old."""

    ues: dict[int, int]
    stations: dict[int, int]


class Learner(Protocol):
    """Picks a beam and a rate for every UE, and learns from what came of them. It does no I/O."""

    problem: Problem
    # Others only read these three.
    slot: int  # how many it has decided
    counts: Array  # [UE, beam, rate, (NACKs, ACKs)]
    measured: Array  # MEASURED [UE, beam]

    def select(self) -> Choice:
        """Decide the next slot. Earlier ones may still await their outcomes."""

    def observe(self, outcomes: Array) -> None:
        """Learn from a table with the columns of `solver.outcomes`. Counts may be zero.

        Stations report in any order, so one UE's outcome must never affect another's state.
        """

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        """Take a MEASURED record for each (UE, beam)."""

    def set_stations_up(self, up: Sequence[bool]) -> None: ...

    def restrict(self, barred: Array, counted: ArrayLike) -> None:
        """From now on keep UEs off beams, barred[UE, beam].

        Only the UEs in counted[UE] are held against the target.
        """

    def state(self) -> State:
        """The live arrays: copy them before the policy moves on."""

    def restore(self, state: State) -> None: ...

    def inherit(self, old: "Learner", kept: Kept) -> None:
        """Take over what the policy of the previous network knew, and begin its search anew."""

    def carry_on(self, old: "Learner") -> None:
        """Go on just where a policy of this kind stands that lacks only the last UEs."""
