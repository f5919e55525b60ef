"""The exact best assignment of UEs to beams, looking at as few scores as it can.

Successive shortest augmenting paths on the flow network UE → beam → station → sink, where a
station's edge carries at most its cap. Each UE offers its beams best first, with a bound on the
scores it has not shown. When an unseen beam could shorten the path, `augment` asks for more.
"""

from typing import NamedTuple

import numpy as np

from controller.policies.jit import Array, fixed_types, inner_kernel, kernel

PLACED = -1

_OFFER = np.dtype([("score", "f8"), ("beam", "i4"), ("rate", "i4")], align=True)
# UEs are nodes 0..M−1 and stations follow. A UE's node stands for the beam it holds as well.
_NODE = np.dtype(
    [(name, "f8") for name in ("dual", "distance", "bound", "weight")]
    + [(name, "i8") for name in ("offers", "held", "via", "via_offer", "room", "cap")]
    + [(name, "i8") for name in ("reached", "settled", "queued", "served")],
    align=True,
)
_BEAM = np.dtype([("station", "i4"), ("owner", "i4")], align=True)


class Matching(NamedTuple):
    nodes: Array
    beams: Array
    offers: Array  # [UE, rank]
    offered: Array  # bool [UE, beam]


def new_matching(ues: int, beams: list[int]) -> Matching:
    nodes, table = np.zeros(ues + len(beams), _NODE), np.zeros(sum(beams), _BEAM)
    nodes["weight"], nodes["served"], nodes["held"] = 1.0, 1, -1
    table["station"] = ues + np.repeat(np.arange(len(beams)), beams)
    shape = (ues, sum(beams))
    return Matching(nodes, table, np.zeros(shape, _OFFER), np.zeros(shape, np.bool_))


@inner_kernel
def clear(matching: Matching) -> None:
    nodes, beams, offers, offered = matching
    for beam in range(len(beams)):
        beams[beam]["owner"] = -1
    for index in range(len(nodes)):
        node = nodes[index]
        for rank in range(node["offers"]):
            offered[index, offers[index, rank]["beam"]] = False
        node["offers"], node["held"], node["room"] = 0, -1, node["cap"]
        node["dual"], node["bound"] = 0.0, np.inf


@inner_kernel
def offer(matching: Matching, ue: int, beam: int, rate: int, score: float) -> bool:
    """Add a UE's next best arm, unless its station is down or a better rate has its beam."""
    nodes, beams, offers, offered = matching
    if offered[ue, beam] or nodes[beams[beam]["station"]]["cap"] == 0:
        return False
    offered[ue, beam] = True
    entry = offers[ue, nodes[ue]["offers"]]
    entry["score"], entry["beam"], entry["rate"] = score, beam, rate
    nodes[ue]["offers"] += 1
    return True


@inner_kernel
def _relax(nodes: Array, target: int, distance: float, via: int, rank: int, queued: int) -> int:
    node = nodes[target]
    if not node["reached"]:
        node["reached"] = 1
        nodes[queued]["queued"] = target
        queued += 1
    elif node["settled"] or distance >= node["distance"]:
        return queued
    node["distance"], node["via"], node["via_offer"] = distance, via, rank
    return queued


@inner_kernel
def _price(matching: Matching, ue: int) -> float:
    """What taking this UE's beam costs: the beam's price and its station's together."""
    node = matching.nodes[ue]
    price: float = node["weight"] * matching.offers[ue, node["held"]]["score"] - node["dual"]
    return price


@inner_kernel
def _flip_path(matching: Matching, station: int) -> None:
    nodes, beams, offers, _ = matching
    nodes[station]["room"] -= 1
    index = station
    while nodes[index]["via"] >= 0:
        via, rank = nodes[index]["via"], nodes[index]["via_offer"]
        if via < len(offers):
            if nodes[via]["held"] >= 0:
                beams[offers[via, nodes[via]["held"]]["beam"]]["owner"] = -1
            nodes[via]["held"] = rank
            beams[offers[via, rank]["beam"]]["owner"] = via
        index = via


@inner_kernel
def augment(matching: Matching, start: int) -> int:
    """Place one more UE. Returns PLACED, or the UE that must offer more before another try."""
    nodes, beams, offers, _ = matching
    ues = len(offers)
    queued = _relax(nodes, start, 0.0, -1, -1, 0)
    needy, unseen, end = PLACED, np.inf, -1
    while True:
        index, nearest = -1, np.inf
        for position in range(queued):
            candidate = nodes[position]["queued"]
            node = nodes[candidate]
            # Among equals a station with room wins, which ends the search soonest.
            if not node["settled"] and (
                node["distance"] < nearest or (node["distance"] == nearest and node["room"] > 0)
            ):
                index, nearest = candidate, node["distance"]
        if unseen < nearest or index < 0:
            break
        node = nodes[index]
        node["settled"] = 1
        if index < ues:
            base = nearest + node["dual"]
            for rank in range(node["offers"]):
                entry = offers[index, rank]
                target = beams[entry["beam"]]["owner"]
                if target >= 0:
                    price = _price(matching, target)
                else:
                    target = beams[entry["beam"]]["station"]
                    price = nodes[target]["dual"]
                distance = base + price - node["weight"] * entry["score"]
                queued = _relax(nodes, target, distance, index, rank, queued)
            if base - node["weight"] * node["bound"] < unseen:
                needy, unseen = index, base - node["weight"] * node["bound"]
        elif node["room"] > 0:
            end = index
            break
        else:
            for ue in range(ues):
                held = nodes[ue]["held"]
                if held >= 0 and beams[offers[ue, held]["beam"]]["station"] == index:
                    distance = nearest + _price(matching, ue) - node["dual"]
                    queued = _relax(nodes, ue, distance, index, -1, queued)

    for position in range(queued):
        index = nodes[position]["queued"]
        node = nodes[index]
        if end >= 0 and node["settled"]:
            slack = nodes[end]["distance"] - node["distance"]
            node["dual"] += -slack if index < ues else slack
        node["reached"] = node["settled"] = 0
    if end < 0:
        return needy
    _flip_path(matching, end)
    return PLACED


@inner_kernel
def read_out(matching: Matching, chosen: Array) -> float:
    """Write the beams and rates into chosen[2, UE], −1 if unserved. Returns the mean score."""
    total = 0.0
    for ue in range(len(matching.offers)):
        held = matching.nodes[ue]["held"]
        chosen[0, ue] = chosen[1, ue] = -1
        if held >= 0:
            entry = matching.offers[ue, held]
            chosen[0, ue], chosen[1, ue] = entry["beam"], entry["rate"]
            total += entry["score"]
    return total / len(matching.offers)


@fixed_types
@kernel
def match_table(matching: Matching, scores: Array, rates: Array, chosen: Array) -> float:
    """The best assignment for scores[UE, beam], each earned at rate index rates[UE, beam]."""
    nodes, beams, _, offered = matching
    clear(matching)
    for start in range(len(scores)):
        ue = start if nodes[start]["served"] else PLACED
        while ue != PLACED:
            for _ in range(1 + nodes[ue]["offers"] // 2):
                best, top = -1, -np.inf
                for beam in range(len(beams)):
                    if (
                        scores[ue, beam] > top
                        and not offered[ue, beam]
                        and nodes[beams[beam]["station"]]["cap"] > 0
                    ):
                        best, top = beam, np.float64(scores[ue, beam])
                nodes[ue]["bound"] = top
                if best >= 0:
                    offer(matching, ue, best, rates[ue, best], top)
            ue = augment(matching, start)
    return read_out(matching, chosen)
