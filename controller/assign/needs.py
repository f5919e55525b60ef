"""Raises a UE's claim on the network until it gets its own target.

A claim is the UE's weight times a multiplier, which integrates its shortfall. That is the token
counter of Andrews, Qian and Stolyar (INFOCOM 2005), with limits for targets that cannot be met.
"""

import math

import numpy as np

from controller.problem import Problem
from controller.records import Array
from controller.state_arrays import StateArray
from shared.kernels.jit import entry_point

# It aims a little high, to repay what the UE missed while its claim rose.
_AIM = 1.02
# What targets add to the claims is at most so many times all weights, so the rest keep a fifth.
_MOST_ADDED = 4.0
# A claim moves so many times faster than the scheduler's means, to lose little while it rises.
_GAIN = 2.0
_MOST_CREDIT = 0.5  # Without any, the wait between two turns would pass for a shortfall.
_KEPT_PER_RESULT = 0.98
_UE = np.dtype(
    [
        ("target", "f8"),  # 0 if it has none
        ("weight", "f8"),
        ("boost", "f8"),  # the multiplier's logarithm, if it is above 0
        ("bits", "f8"),  # Σ rate × ACKs over its latest results
        ("sent", "f8"),  # and their transmissions
        ("short", "i8"),
    ]
)


@entry_point
def _note_results(ues: Array, rates: Array, results: Array) -> None:
    for row in results:
        if row["sent"]:
            own = ues[row["ue"]]
            own["bits"] = _KEPT_PER_RESULT * own["bits"] + rates[row["rate"]] * row["acks"]
            own["sent"] = _KEPT_PER_RESULT * own["sent"] + row["sent"]


@entry_point
def _adjust(ues: Array, nodes: Array, rows: Array, alone: Array, step: float) -> None:
    room, greatest, most = 0.0, -1, 0.0
    for row in rows:
        own, node = ues[row["ue"]], nodes[row["ue"]]
        efficiency = own["bits"] / max(own["sent"], 1e-9)
        own["short"] = max(efficiency, alone[row["ue"]]) < own["target"]
        if own["target"] and node["most_offers"]:
            shortfall = 1 - node["time"] * efficiency / (_AIM * own["target"])
            change = _GAIN * step * (-1.0 if own["short"] else shortfall)
            own["boost"] = max(-_MOST_CREDIT, own["boost"] + change)
        node["claim"] = own["weight"] * math.exp(max(0.0, own["boost"]))
        added = node["claim"] - own["weight"]
        room += (_MOST_ADDED * own["weight"] - added) * (node["most_offers"] > 0)
        if added > most and node["most_offers"]:
            greatest, most = row["ue"], added
    if room < 0:  # The dearest target gives way.
        own = ues[greatest]
        nodes[greatest]["claim"] = own["weight"] + max(0.0, most + room)
        own["boost"], own["short"] = math.log(nodes[greatest]["claim"] / own["weight"]), 1


class Needs:
    """It sets the `claim` of the matching's nodes. With no targets and weights, each is 1."""

    def __init__(self, problem: Problem, nodes: Array) -> None:
        self._nodes, self._rates = nodes, np.array(problem.rates, float)
        self._ues = np.zeros(problem.ues, _UE)
        self._ues["weight"] = 1
        # What each UE would get with no interference, if its policy knows that.
        self.alone = np.zeros(problem.ues)
        self.short: Array = self._ues["short"]  # [UE]: 1 if only a better beam can meet its target
        self.are_set = False

    def state(self) -> dict[str, StateArray]:
        return {"needs": StateArray(self._ues, ("ue",))}

    def refresh(self) -> None:
        ues = self._ues
        self.are_set = bool(ues["target"].any() or (ues["weight"] != 1).any())
        boosts = [math.exp(max(0.0, boost)) for boost in ues["boost"].tolist()]
        self._nodes["claim"][: len(ues)] = ues["weight"] * boosts

    def take(self, ues: Array, needs: Array | None) -> bool:
        """Takes a context's UEs and their NEED [n]. Says whether any has changed."""
        targets, weights = (0, 1) if needs is None else (needs["target"], needs["weight"])
        known = self._ues[ues]
        changed = (known["target"] != targets) | (known["weight"] != weights)
        if changed.any():
            known["boost"], known["short"] = known["boost"] * ~changed, known["short"] * ~changed
            known["target"], known["weight"] = targets, weights
            self._ues[ues] = known
            self.refresh()
        return bool(changed.any())

    def note_results(self, results: Array) -> None:
        """Takes RESULT [row]."""
        if self.are_set:
            _note_results(self._ues, self._rates, results)

    def end_slot(self, rows: Array, step: float) -> None:
        """Takes ASSIGNED [n], whose nodes have their `time`, and the scheduler's step."""
        _adjust(self._ues, self._nodes, rows, self.alone, step)
