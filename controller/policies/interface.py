"""All that the ledger and the storage may ask of a policy. Users get `Standalone` instead."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array

State = dict[str, Array]


class Kept(NamedTuple):
    """What stays through a change of network, from the new indices to the old."""

    ues: dict[int, int]
    stations: dict[int, int]


class Learner(Protocol):
    """Picks a beam and a rate for every UE, and learns from what came of them. It does no I/O."""

    problem: Problem
    counts: Array  # [UE, beam, rate, (NACKs, ACKs)]; others only read it

    def select(self) -> Choice:
        """Decide the next slot. Earlier ones may still await their outcomes."""

    def observe(self, outcomes: Array) -> None:
        """Learn from outcomes[n, (UE, beam, rate, ack)].

        Stations report in any order, so one UE's outcome must never affect another's state.
        """

    def set_stations_up(self, up: Sequence[bool]) -> None: ...

    def restrict(self, barred: ArrayLike, counted: ArrayLike) -> None:
        """From now on keep UEs off stations, barred[UE, station].

        Only the UEs in counted[UE] are held against the target.
        """

    def state(self) -> State:
        """The live arrays: copy them before the policy moves on."""

    def restore(self, state: State) -> None: ...

    def inherit(self, old: "Learner", kept: Kept) -> None:
        """Take over what the policy of the previous network knew."""
