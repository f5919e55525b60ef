"""The exact best assignment of UEs to beams, looking at as few scores as it can.

Successive shortest augmenting paths on the flow network UE → beam → station → sink, where a
station's edge carries at most its cap. Each UE offers its beams best first, with a bound on the
scores it has not shown. When an unseen beam could shorten the path, `augment` asks for more.
"""

from typing import NamedTuple

import numpy as np

from controller.solver.frontier import NODE, pop, rise
from controller.solver.jit import Array, inner_kernel, kernel

PLACED = -1

_OFFER = np.dtype([("score", "f8"), ("beam", "i4"), ("rate", "i4")], align=True)
_BEAM = np.dtype([("station", "i4"), ("owner", "i4")], align=True)
# `steps` counts the edges followed since `clear`: a measure of work that no machine's load moves.
_SEARCH = np.dtype(
    [(name, "i8") for name in ("first_ue", "visited", "heaped", "settled", "needy", "steps")]
)
# Among equal distances a station with room wins, which ends the search soonest. A UE's unseen
# beams come last, to spare draws; in a long search first, to spare walking over every tie.
_TIE_UNSEEN = 1 << 20
_SHORT_SEARCH_NODES = 128


class Matching(NamedTuple):
    nodes: Array
    beams: Array
    offers: Array  # [UE, rank]
    offered: Array  # bool [UE, beam]
    barred: Array  # bool [UE, station]
    search: Array  # one record


def new_matching(ues: int, beams: list[int]) -> Matching:
    nodes, table = np.zeros(ues + len(beams), NODE), np.zeros(sum(beams), _BEAM)
    nodes["weight"], nodes["served"], nodes["counted"], nodes["held"] = 1.0, 1, 1, -1
    table["station"] = ues + np.repeat(np.arange(len(beams)), beams)
    shape, barred = (ues, sum(beams)), np.zeros((ues, len(beams)), np.bool_)
    offers, offered = np.zeros(shape, _OFFER), np.zeros(shape, np.bool_)
    return Matching(nodes, table, offers, offered, barred, np.zeros(1, _SEARCH))


@inner_kernel
def clear(matching: Matching) -> None:
    nodes, beams, offers, offered, _, search = matching
    search[0]["steps"] = 0
    for beam in range(len(beams)):
        beams[beam]["owner"] = -1
    for index in range(len(nodes)):
        node = nodes[index]
        for rank in range(node["offers"]):
            offered[index, offers[index, rank]["beam"]] = False
        node["offers"], node["held"], node["room"] = 0, -1, node["cap"]
        node["dual"], node["bound"] = 0.0, np.inf


@inner_kernel
def ue_in_turn(matching: Matching, turn: int) -> int:
    """Where bars leave too few places, the UEs that come last go without."""
    return int((matching.search[0]["first_ue"] + turn) % len(matching.offers))


@inner_kernel
def may_offer(matching: Matching, ue: int, beam: int) -> bool:
    """Not if a better rate has the beam, or its station is down or barred to this UE."""
    station = matching.beams[beam]["station"]
    return not (
        matching.offered[ue, beam]
        or matching.nodes[station]["cap"] == 0
        or matching.barred[ue, station - len(matching.offers)]
    )


@inner_kernel
def offer(matching: Matching, ue: int, beam: int, rate: int, score: float) -> None:
    """Add a UE's next best arm."""
    matching.offered[ue, beam] = True
    entry = matching.offers[ue, matching.nodes[ue]["offers"]]
    entry["score"], entry["beam"], entry["rate"] = score, beam, rate
    matching.nodes[ue]["offers"] += 1


@inner_kernel
def _relax(matching: Matching, target: int, distance: float, via: int, rank: int) -> None:
    nodes, search = matching.nodes, matching.search[0]
    node = nodes[target]
    if not node["reached"]:
        nodes[search["visited"]]["visit"] = target
        search["visited"] += 1
        node["reached"], node["scanned"], node["place"] = 1, 0, search["heaped"]
        node["tie"] = -search["visited"] if node["room"] > 0 else search["visited"]
        search["heaped"] += 1
    elif node["settled"] or distance >= node["distance"]:
        return
    node["distance"], node["key"], node["via"], node["via_offer"] = distance, distance, via, rank
    rise(nodes, target, node["place"])


@inner_kernel
def _price(matching: Matching, ue: int) -> float:
    """What taking this UE's beam costs: the beam's price and its station's together."""
    node = matching.nodes[ue]
    price: float = node["weight"] * matching.offers[ue, node["held"]]["score"] - node["dual"]
    return price


@inner_kernel
def _follow_offers(matching: Matching, ue: int) -> None:
    """Follow a settled UE's new offers. It then stays in the heap for its unseen beams."""
    nodes, beams, search = matching.nodes, matching.beams, matching.search[0]
    node = nodes[ue]
    base = node["distance"] + node["dual"]
    for rank in range(node["scanned"], node["offers"]):
        entry = matching.offers[ue, rank]
        target = beams[entry["beam"]]["owner"]
        if target < 0:
            target = beams[entry["beam"]]["station"]
            price = nodes[target]["dual"]
        elif nodes[target]["settled"]:
            continue
        else:
            price = _price(matching, target)
        _relax(matching, target, base + price - node["weight"] * entry["score"], ue, rank)
    search["steps"] += 1 + node["offers"] - node["scanned"]
    node["scanned"], node["key"] = node["offers"], base - node["weight"] * node["bound"]
    if node["key"] < np.inf:
        node["tie"] = node["settled"] + _TIE_UNSEEN * (search["visited"] <= _SHORT_SEARCH_NODES)
        rise(nodes, ue, search["heaped"])
        search["heaped"] += 1


@inner_kernel
def _follow_holders(matching: Matching, station: int) -> None:
    """A full station has room again if one of its UEs moves."""
    nodes = matching.nodes
    for ue in range(len(matching.offers)):
        if nodes[ue]["held"] >= 0 and nodes[ue]["home"] == station:
            distance = nodes[station]["distance"] + _price(matching, ue) - nodes[station]["dual"]
            _relax(matching, ue, distance, station, -1)


@inner_kernel
def _flip_path(matching: Matching, station: int) -> None:
    nodes, beams, offers = matching.nodes, matching.beams, matching.offers
    nodes[station]["room"] -= 1
    index = station
    while nodes[index]["via"] >= 0:
        via, rank = nodes[index]["via"], nodes[index]["via_offer"]
        if via < len(offers):
            if nodes[via]["held"] >= 0:
                beams[offers[via, nodes[via]["held"]]["beam"]]["owner"] = -1
            beam = beams[offers[via, rank]["beam"]]
            nodes[via]["held"], nodes[via]["home"], beam["owner"] = rank, beam["station"], via
        index = via


@inner_kernel
def _end_search(matching: Matching, end: int) -> None:
    nodes, search = matching.nodes, matching.search[0]
    for position in range(search["visited"]):
        index = nodes[position]["visit"]
        node = nodes[index]
        if end >= 0 and node["settled"]:
            slack = nodes[end]["distance"] - node["distance"]
            node["dual"] += -slack if index < len(matching.offers) else slack
        node["reached"] = node["settled"] = 0
    search["visited"] = search["heaped"] = search["settled"] = 0
    if end >= 0:
        _flip_path(matching, end)


@kernel
def _search(matching: Matching, start: int) -> int:
    """A long search goes on where it stopped for more offers; a short one starts over."""
    nodes, search, end = matching.nodes, matching.search[0], -1
    index = search["needy"] if search["visited"] else -1
    if index < 0:
        _relax(matching, start, 0.0, -1, -1)
    while end < 0:
        if index >= len(matching.offers):
            _follow_holders(matching, index)
        elif index >= 0:
            _follow_offers(matching, index)
        if search["heaped"] == 0:
            break
        search["heaped"] -= 1
        index = pop(nodes, search["heaped"])
        if nodes[index]["settled"]:
            search["needy"] = index
            if search["visited"] <= _SHORT_SEARCH_NODES:
                _end_search(matching, -1)
            return int(index)
        search["settled"] += 1
        nodes[index]["settled"] = search["settled"]
        if nodes[index]["room"] > 0:
            end = index
    _end_search(matching, end)
    return PLACED


@inner_kernel
def augment(matching: Matching, start: int) -> int:
    """Place one more UE. Returns PLACED, or the UE that must offer more before another call."""
    node = matching.nodes[start]
    if node["offers"] == 1 and not matching.search[0]["visited"]:
        entry = matching.offers[start, 0]
        beam = matching.beams[entry["beam"]]
        station = matching.nodes[beam["station"]]
        if beam["owner"] < 0 and station["room"] > 0:  # Most UEs simply get their favourite.
            node["held"], node["home"], beam["owner"] = 0, beam["station"], start
            node["dual"] = node["weight"] * entry["score"]
            station["room"] -= 1
            return PLACED
    return _search(matching, start)


@inner_kernel
def mean_of(total: float, counted: int) -> float:
    """With no UE to count, any target is met."""
    return total / counted if counted else np.inf


@inner_kernel
def read_out(matching: Matching, chosen: Array) -> float:
    """Write the beams and rates into chosen[2, UE], −1 if unserved. Returns the mean score."""
    total, counted = 0.0, 0
    for ue in range(len(matching.offers)):
        node = matching.nodes[ue]
        counted += node["counted"]
        chosen[0, ue] = chosen[1, ue] = -1
        if node["held"] >= 0:
            entry = matching.offers[ue, node["held"]]
            chosen[0, ue], chosen[1, ue] = entry["beam"], entry["rate"]
            total += node["counted"] * entry["score"]
    return mean_of(total, counted)
