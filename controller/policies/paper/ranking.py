"""Shows the matching each UE's arms best first, scoring no more of them than it asks for.

A Thompson slot has the law of drawing every arm. The largest of k draws from a CDF F is
F⁻¹(U^(1/k)), the next is found the same way below it, and each belongs to a member picked
uniformly. A rate is not drawn at all while the UE holds a score above that rate.
"""

import math

import numpy as np
from msgspec import Struct

from controller.assign.graph import Matching, clear, may_offer, mean_of, offer, read_out
from controller.assign.matching import PLACED, augment
from controller.policies.paper.classes import ArmClasses
from controller.records import Array
from controller.variates import beta, beta_quantile, uniform
from shared.kernels.jit import entry_point, inner_kernel

# With radius = √(spread / max(1, n)) and mean 0 for an unplayed arm, an arm scores its rate times:
THOMPSON = 0  # a draw from Beta(1 + ACKs, 1 + NACKs)
LOWER = 1  # max(0, mean − radius); the mean itself when spread is 0
UPPER = 2  # mean + radius
UNPLAYED_FIRST = 3  # as UPPER, but an unplayed arm beats any sum of played ones
LEAST_PLAYED = 4  # 1 / (rate · (1 + n))

_UNSCORED = -1
_UNPLAYED_SCORE = 1e6
_SPENT = -np.inf
# A UE's next offer may lie behind a whole station's arms. A bound this much lower often does.
_TIGHTER_BOUND = 0.7


@inner_kernel
def _by_quantile(entry: Array) -> bool:
    """Says whether inverting the CDF is cheaper than drawing each member."""
    acks, size = entry["acks"], entry["size"]
    return bool(acks == 0 or entry["nacks"] == 0 or (acks < 12 and size > 8 + acks))


@inner_kernel
def _draw_next(entry: Array, stream: Array) -> float:
    entry["log_cdf"] += math.log(uniform(stream)) / entry["left"]
    return beta_quantile(int(entry["acks"]) + 1, int(entry["nacks"]) + 1, float(entry["log_cdf"]))


@inner_kernel
def _index(entry: Array, rate: float, rule: int, spread: float) -> float:
    plays = int(entry["acks"] + entry["nacks"])
    if rule == LEAST_PLAYED:
        return 1 / (1 + plays)
    if rule == UNPLAYED_FIRST and plays == 0:
        return _UNPLAYED_SCORE * rate
    mean = int(entry["acks"]) / max(1, plays)
    if rule == LOWER and (spread == 0 or mean == 0):
        return rate * mean
    radius = math.sqrt(spread / max(1, plays))
    return rate * (max(0.0, mean - radius) if rule == LOWER else mean + radius)


@inner_kernel
def _find_best(group: Array, classes: Array) -> None:
    best, top = 0, _SPENT
    for index in range(int(group["classes"])):
        if classes[index]["key"] > top:
            best, top = index, classes[index]["key"]
    group["best"], group["key"] = best, top


@inner_kernel
def _score_group(table: ArmClasses, ue: int, rate: int, rule: int, spread: float) -> None:
    group, classes = table.groups[ue, rate], table.classes[:, ue, rate]
    for index in range(group["classes"]):
        entry = classes[index]
        entry["left"] = entry["size"]
        if rule != THOMPSON:
            entry["key"] = _index(entry, group["rate"], rule, spread)
        elif _by_quantile(entry):
            entry["log_cdf"] = 0.0
            entry["key"] = group["rate"] * _draw_next(entry, table.stream)
        else:
            top = 0.0
            for position in range(entry["start"], entry["start"] + entry["size"]):
                draw = group["rate"] * beta(table.stream, entry["acks"] + 1, entry["nacks"] + 1)
                top = max(top, draw)
                if entry["size"] > 1:
                    table.draws[ue, rate, position] = draw
            entry["key"] = top
    _find_best(group, classes)


@inner_kernel
def _largest(draws: Array, start: int, size: int) -> int:
    best = start
    for position in range(start + 1, start + size):
        if draws[position] > draws[best]:
            best = position
    return best


@inner_kernel
def _pop_member(table: ArmClasses, ue: int, rate: int, rule: int) -> int:
    """Returns the beam that has its group's best score. The group moves on to its next best."""
    group, classes = table.groups[ue, rate], table.classes[:, ue, rate]
    entry, draws = classes[group["best"]], table.draws[ue, rate]
    start, size, key = entry["start"], entry["size"], entry["key"]
    entry["left"] -= 1
    if size == 1:
        position = start
    elif rule == THOMPSON and not _by_quantile(entry):
        position = _largest(draws, start, size)
        draws[position] = _SPENT
        key = draws[_largest(draws, start, size)]
    else:
        # A shuffle done one step at a time: draws[start:] remembers the members already taken.
        taken = size - entry["left"] - 1
        position = start + int(uniform(table.stream) * (size - taken))
        place, beyond = 0, taken
        while place < beyond:
            middle = (place + beyond) // 2
            if draws[start + middle] - middle <= position:
                place = middle + 1
            else:
                beyond = middle
        position += place
        for later in range(taken, place, -1):
            draws[start + later] = draws[start + later - 1]
        draws[start + place] = position
        if rule == THOMPSON and entry["left"] > 0:
            key = group["rate"] * _draw_next(entry, table.stream)
    entry["key"] = key if entry["left"] > 0 else _SPENT
    _find_best(group, classes)
    return int(table.members[ue, rate, position])


@inner_kernel
def _offer_more(table: ArmClasses, matching: Matching, ue: int, rule: int, spread: float) -> None:
    node, groups = matching.nodes[ue], table.groups[ue]
    wanted = 1 + node["offers"] // 2
    enough = _TIGHTER_BOUND * node["bound"] if node["offers"] else _SPENT
    while True:
        rate = 0
        for other in range(1, len(groups)):
            if groups[other]["key"] > groups[rate]["key"]:
                rate = other
        key = node["bound"] = groups[rate]["key"]
        if wanted == 0 or key == _SPENT:
            return
        if groups[rate]["best"] == _UNSCORED:
            _score_group(table, ue, rate, rule, spread)
            continue
        entry = table.classes[groups[rate]["best"], ue, rate]
        untried = entry["acks"] + entry["nacks"] == 0 and rule != LEAST_PLAYED
        beam = _pop_member(table, ue, rate, rule)
        if untried and groups[rate]["rate"] > table.ceiling[ue, beam]:
            continue
        if may_offer(matching, ue, beam):
            offer(matching, ue, beam, rate, key)
            wanted = 0 if node["offers"] == node["most_offers"] else wanted - 1
        elif key < enough and not matching.offered[ue, beam]:
            wanted = 0


@entry_point
def _match_arms(
    matching: Matching, rows: Array, table: ArmClasses, rule: int, spread: float, needed: float
) -> float:
    clear(matching, rows)
    nodes, queued = matching.nodes, matching.search[0]["queued"]
    at_most, counted = 0.0, 0
    for row in rows:
        counted += nodes[row["ue"]]["counted"]
    for position in range(queued):
        ue = nodes[position]["queue"]
        for group in table.groups[ue]:
            group["best"], group["key"] = _UNSCORED, group["rate"] if rule <= LOWER else np.inf
        _offer_more(table, matching, ue, rule, spread)
        at_most += nodes[ue]["counted"] * matching.offers[ue, 0]["score"]
    if mean_of(at_most, counted) < needed:
        return -1.0
    for position in range(queued):
        while True:
            needy = augment(matching, nodes[position]["queue"])
            if needy == PLACED:
                break
            _offer_more(table, matching, needy, rule, spread)
    return read_out(matching, rows)


class RankedArms(Struct, gc=False):
    """Scores for the assigner, worked out only as it asks for them."""

    table: ArmClasses
    rule: int
    spread: float = 0.0
    needed: float = 0.0  # If each UE's favourite arm would average less, the mean is −1 at once.

    def match(self, matching: Matching, rows: Array) -> float:
        return _match_arms(matching, rows, self.table, self.rule, self.spread, self.needed)
