"""Decides who is served when not all can be: by round robin, or by proportional fairness."""

import numpy as np

from controller.assign.frontier import pop, rise
from controller.assign.graph import Matching, share_time
from controller.assign.needs import Needs
from controller.problem import Problem
from controller.records import Array
from controller.state_arrays import StateArray
from controller.variates import uniform
from shared.kernels.jit import entry_point

# Usage is averaged over a hundred slots, or over twenty grants to each UE if that is longer.
_STEP_PER_SLOT, _STEP_PER_GRANT = 0.01, 0.05
_LEAST_USAGE = 0.01

_share_time = entry_point(share_time)


@entry_point
def _queue_least_served(nodes: Array, rows: Array, grants: Array, size: int, stream: Array) -> None:
    """Equals are ordered at random, so that the same UEs are not always served together."""
    waiting = 0
    for row in rows:
        ue = np.int64(row["ue"])
        if nodes[ue]["most_offers"]:
            nodes[ue]["key"], nodes[ue]["tie"] = grants[ue] + uniform(stream), ue
            rise(nodes, int(ue), waiting)
            waiting += 1
    for position in range(size):
        nodes[position]["queue"] = pop(nodes, waiting - 1 - position)


@entry_point
def _update_usage(nodes: Array, rows: Array, usage: Array, air_share: float, step: float) -> None:
    for row in rows:
        ue = row["ue"]
        if nodes[ue]["most_offers"]:
            usage[ue] += step * (nodes[ue]["gain"] / air_share - usage[ue])
            nodes[ue]["priority"] = nodes[ue]["claim"] / (usage[ue] + _LEAST_USAGE)


class Scheduler:
    """Sets the matching's queue and priorities.

    A proportional-fair weight is 1 ÷ a UE's mean throughput (Kelly, 1997). That mean is taken as
    its best score × its `usage`, the air time it has had in units of an even share, with time on a
    worse beam counted for less. With right scores this is the same. With wrong ones, a UE that is
    out of reach takes only its own share, where a mean of ACKs would give it every slot.

    A UE's claim multiplies that weight, its turns in a round robin, and its share of a shared slot.
    """

    def __init__(self, problem: Problem, matching: Matching, stream: Array) -> None:
        self._matching, self._nodes, self._search = matching, matching.nodes, matching.search
        self.needs, self._stream = Needs(problem, matching.nodes), stream
        self.times: Array = matching.nodes["time"]  # [UE]: its share of the latest solution's slot
        self._fair = problem.objective == "proportional-fair"
        self._shared = problem.sharing == "time"
        self._grants, self._usage = np.zeros(problem.ues), np.ones(problem.ues)
        self._mean_claims = np.ones(len(problem.stations))  # of each station's UEs, of late

    def state(self) -> dict[str, StateArray]:
        return self.needs.state() | {
            "grants": StateArray(self._grants, ("ue",)),
            "usage": StateArray(self._usage, ("ue",)),
            "mean_claims": StateArray(self._mean_claims, ("station",)),
        }

    def refresh(self) -> None:
        self.needs.refresh()
        self._follow_claims()

    def _follow_claims(self) -> None:
        nodes = self._nodes[: len(self._usage)]
        nodes["priority"] = nodes["claim"] / (self._usage + _LEAST_USAGE if self._fair else 1)
        nodes["weight"] = nodes["priority"]
        if self._search["logarithmic"][0]:  # The matching counts UEs, but it is claims that crowd.
            self._nodes["share"][len(nodes) : -1] = self._mean_claims.min() / self._mean_claims

    def _average_claims(self, rows: Array) -> None:
        served, stations = rows[rows["beam"] >= 0], len(self._mean_claims)
        home = self._matching.beams["station"][served["beam"]] - len(self._usage)
        excess = self._nodes["claim"][served["ue"]] - self._mean_claims[home]
        ues = np.maximum(1, np.bincount(home, minlength=stations))
        self._mean_claims += self._step * np.bincount(home, excess, stations) / ues

    def take_needs(self, ues: Array, needs: Array | None) -> None:
        if self.needs.take(ues, needs):
            self.even_out()
            self._mean_claims[:] = self._mean_claims if self.needs.are_set else 1
            self._follow_claims()

    @property
    def eligible(self) -> Array:
        """Says, as bool [UE], which are active and have a beam that is up and allowed."""
        eligible: Array = self._nodes["most_offers"][: len(self._grants)] > 0
        return eligible

    def even_out(self) -> None:
        """Call it before the limits change: grants had or missed so far must starve nobody then."""
        if len(grants := self._grants[self.eligible]):
            np.clip(self._grants - grants.min(), 0, 1, out=self._grants)

    def set_limits(self, places: Array, masked: bool) -> None:
        """Takes how many UEs each station can be given, and whether any eligible UE has a mask."""
        self.waiting = waiting = int(self._search["queued"][0])
        self.places = min(waiting, int(places.sum()))
        self._round_robin = not self._fair and (masked or self.places < waiting)
        # Under masks, only the matching can tell who fits.
        self._queued = self.places if self._round_robin and not masked else waiting
        self._search["queued"] = self._queued
        self._at_once = at_once = np.count_nonzero(places) if self._shared else self.places
        self.air_share = float(min(at_once, waiting)) / max(1, waiting)  # if it is shared evenly
        self._step = min(_STEP_PER_SLOT, _STEP_PER_GRANT * (self.places / max(1, waiting)))
        if self.needs.are_set:
            self._follow_claims()

    def begin_slot(self, rows: Array) -> None:
        if self._round_robin:
            _queue_least_served(self._nodes, rows, self._grants, self._queued, self._stream)

    def end_slot(self, rows: Array) -> None:
        if self.needs.are_set:
            _share_time(self._matching, rows)  # Not every decision is a solution.
        if self._round_robin:
            # In a slot that several share, a claim has had its due already.
            turns = self.needs.are_set and not (self._shared and self.places > self._at_once)
            claims = self._nodes["claim"][rows["ue"]] if turns else 1
            self._grants[rows["ue"]] += (rows["beam"] >= 0) / claims
        elif self._fair:
            _update_usage(self._nodes, rows, self._usage, self.air_share, self._step)
        if self.needs.are_set:
            self.needs.end_slot(rows, self._step)
            if self._shared:
                self._average_claims(rows)
            self._follow_claims()
