"""Each UE's arms at each rate, grouped into classes of equal (ACKs, NACKs).

Most arms share a few counts, so a class can be scored once for all its members. Classes are kept
by falling (ACKs, NACKs) and members by beam. That order follows from the counts alone, which is
why a policy restored from its counts goes on identically. Barred beams are in no class, so they
cost a decision nothing.
"""

from typing import NamedTuple

import numpy as np

from controller.records import Array
from shared.kernels.jit import entry_point, inner_kernel

# `key`, `log_cdf` and `left` are scratch space for one decision.
_CLASS = np.dtype(
    [("acks", "i8"), ("nacks", "i8"), ("key", "f8"), ("log_cdf", "f8")]
    + [(name, "i4") for name in ("start", "size", "left")],
    align=True,
)
_GROUP = np.dtype([("classes", "i4"), ("best", "i4"), ("key", "f8"), ("rate", "f8")], align=True)


class ArmClasses(NamedTuple):
    groups: Array  # [UE, rate]
    classes: Array  # [class, UE, rate]: class first, so that unused ones touch no memory
    members: Array  # beams [UE, rate, position]
    draws: Array  # scratch [UE, rate, position]
    ceiling: Array  # [UE, beam]: an untried arm of a higher rate is not offered
    stream: Array  # of random numbers


def new_classes(counts: Array, rates: Array, ceiling: Array, stream: Array) -> ArmClasses:
    """Takes counts[UE, beam, rate, (NACKs, ACKs)]. A UE has no class until its `regroup`."""
    ues, beams = counts.shape[:2]
    groups = np.zeros((ues, len(rates)), _GROUP)
    groups["rate"] = rates
    members = np.zeros((ues, len(rates), beams), np.int16)
    classes = np.zeros((beams + 1, *groups.shape), _CLASS)
    return ArmClasses(groups, classes, members, np.zeros(members.shape), ceiling, stream)


def regroup(table: ArmClasses, counts: Array, barred: Array, ues: Array) -> None:
    """Makes those UEs' classes anew, without the beams that are barred[UE, beam]."""
    for ue in ues.tolist():
        (beams,) = np.nonzero(~barred[ue])
        table.members[ue, :, : len(beams)] = beams[np.lexsort(-counts[ue, beams].T)]
        _find_classes(table, counts, ue, len(beams))


@entry_point
def _find_classes(table: ArmClasses, counts: Array, ue: int, beams: int) -> None:
    groups, classes, members = table.groups, table.classes, table.members
    for rate in range(members.shape[1]):
        last = -1
        for position in range(beams):
            beam = members[ue, rate, position]
            nacks, acks = counts[ue, beam, rate, 0], counts[ue, beam, rate, 1]
            if last < 0 or _order(classes[last, ue, rate], acks, nacks) != 0:
                last += 1
                _fill(classes[last, ue, rate], acks, nacks, position, 0)
            classes[last, ue, rate]["size"] += 1
        groups[ue, rate]["classes"] = last + 1


@inner_kernel
def _order(entry: Array, acks: int, nacks: int) -> int:
    """It is positive if the class comes before these counts, and zero if it has them."""
    return int(entry["acks"] - acks if entry["acks"] != acks else entry["nacks"] - nacks)


@inner_kernel
def _fill(entry: Array, acks: int, nacks: int, start: int, size: int) -> None:
    entry["acks"], entry["nacks"], entry["start"], entry["size"] = acks, nacks, start, size


@inner_kernel
def _copy(target: Array, source: Array) -> None:
    target["acks"], target["nacks"] = source["acks"], source["nacks"]
    target["start"], target["size"] = source["start"], source["size"]


@inner_kernel
def _place_of(members: Array, entry: Array, beam: int) -> int:
    low, high = np.int64(entry["start"]), np.int64(entry["start"] + entry["size"])
    while low < high:
        middle = (low + high) // 2
        if members[middle] < beam:
            low = middle + 1
        else:
            high = middle
    return int(low)


@entry_point
def count_results(table: ArmClasses, counts: Array, barred: Array, results: Array) -> None:
    """Adds RESULT [row] to the counts, and moves each arm to its class."""
    for result in results:
        ue, beam, rate = result["ue"], result["beam"], result["rate"]
        group, classes = table.groups[ue, rate], table.classes[:, ue, rate]
        members, count = table.members[ue, rate], counts[ue, beam, rate]
        nacks, acks = count[0], count[1]
        count[0], count[1] = nacks + result["sent"] - result["acks"], acks + result["acks"]
        if barred[ue, beam] or count[0] + count[1] == nacks + acks:
            continue
        old = 0
        while _order(classes[old], acks, nacks) != 0:
            old += 1
        # Counts only grow, so an arm only moves towards the front.
        new = old
        while new > 0 and _order(classes[new - 1], count[1], count[0]) <= 0:
            new -= 1
        joins = _order(classes[new], count[1], count[0]) == 0
        if not joins and new == old and classes[old]["size"] == 1:
            classes[old]["acks"], classes[old]["nacks"] = count[1], count[0]
            continue
        if not joins:
            for index in range(group["classes"], new, -1):
                _copy(classes[index], classes[index - 1])
            _fill(classes[new], count[1], count[0], classes[new]["start"], 0)
            group["classes"] += 1
            old += 1
        place = _place_of(members, classes[new], beam)
        for position in range(_place_of(members, classes[old], beam), place, -1):
            members[position] = members[position - 1]
        members[place] = beam
        classes[new]["size"] += 1
        classes[old]["size"] -= 1
        for index in range(new + 1, old + 1):
            classes[index]["start"] += 1
        if classes[old]["size"] == 0:
            group["classes"] -= 1
            for index in range(old, group["classes"]):
                _copy(classes[index], classes[index + 1])
