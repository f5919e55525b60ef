"""Arrays that declare their axes, so that saving, joining and a changed network are generic."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from controller.problem import Problem
from controller.records import MEASURED, SERVING, Array

# What stays through a change of network. For "ue", "station" and "beam": new and old indices.
Kept = Mapping[str, tuple[list[int], list[int]]]


class StateArray(NamedTuple):
    """An axis named "ue" has `Problem.ue_rows` entries, so that most joins move nothing."""

    values: Array
    axes: tuple[str, ...] = ()  # the names of its leading axes
    inherited: bool = True  # whether it outlasts a change of network

    def in_use(self, ues: int) -> Array:
        """Returns a view without the spare rows."""
        return self.values[*(slice(ues if axis == "ue" else None) for axis in self.axes), ...]

    def fits(self, saved: Array) -> bool:
        """Says whether `saved` is such an array, perhaps for fewer UEs."""
        ues = saved.shape[self.axes.index("ue")] if "ue" in self.axes else 0
        return np.can_cast(saved.dtype, self.values.dtype) and saved.shape == self.in_use(ues).shape

    def load(self, saved: Array) -> None:
        self.values[tuple(map(slice, saved.shape))] = saved

    def inherit(self, old: Array, kept: Kept) -> None:
        """Copies what stays. Any other axis is copied as far as both arrays reach."""
        whole = [range(size) for size in map(min, self.values.shape, old.shape)]
        pairs = [kept.get(axis, (whole[n], whole[n])) for n, axis in enumerate(self.axes)]
        rest: tuple[Any, ...] = tuple(slice(len(indices)) for indices in whole[len(pairs) :])
        ours, theirs = (np.ix_(*[pair[side] for pair in pairs]) + rest for side in (0, 1))
        self.values[ours] = old[theirs]


class Checkpoint(NamedTuple):
    """It is a policy's state, without its totals, which the ledger has."""

    origin: dict[str, Any]  # the policy's name, code and parameters; empty if they are unknown
    arrays: dict[str, Array]


def throughput_by_counts(rates: Array, nacks: Array, acks: Array) -> Array:
    """Estimates rate × ψ. The extra NACK allows for the luck of an arm with few results."""
    return np.asarray(rates * acks / (acks + nacks + 1))


class Totals:
    """Holds all that has been observed, without its order. Any policy can start from this."""

    def __init__(self, problem: Problem) -> None:
        _, beams, rates = problem.arms
        self.counts = np.zeros((problem.ue_rows, beams, rates, 2), np.int64)  # NACKs, then ACKs
        self.measured = np.zeros((problem.ue_rows, beams), MEASURED)
        # These are kept apart, since they have an offset of their own and include interference.
        self.serving = np.zeros_like(self.measured)

    def state(self) -> dict[str, StateArray]:
        return {name: StateArray(values, ("ue", "beam")) for name, values in vars(self).items()}

    def load(self, other: "Totals", ues: int) -> None:
        """Copies the first so many UEs."""
        for name, values in vars(self).items():
            values[:ues] = getattr(other, name)[:ues]

    def inherit(self, old: "Totals", kept: Kept) -> None:
        for name, array in self.state().items():
            array.inherit(getattr(old, name), kept)

    def add_results(self, results: Array) -> None:
        """Takes RESULT [row]."""
        arms, acks = (results["ue"], results["beam"], results["rate"]), results["acks"]
        cells = np.ravel_multi_index((*arms, 0), self.counts.shape)
        np.add.at(self.counts.ravel(), cells, results["sent"] - acks)
        np.add.at(self.counts.ravel(), cells + 1, acks.astype(np.int64))  # Else it is slow.

    def add_reports(self, reports: Array) -> None:
        """Takes REPORT [row]."""
        is_serving = reports["kind"] == SERVING
        for latest, own in (
            (self.serving, reports[is_serving]),
            (self.measured, reports[~is_serving]),
        ):
            latest[own["ue"], own["beam"]] = own[["slot", "level_db", "quantity", "kind"]]

    def last_reported(self, reports: Array) -> Array:
        """Returns the slot of the report that each of REPORT [row] would replace."""
        links = reports["ue"], reports["beam"]
        slots = self.serving["slot"][links], self.measured["slot"][links]
        return np.asarray(np.where(reports["kind"] == SERVING, *slots))
