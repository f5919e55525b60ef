"""The exact best assignment of UEs to beams, looking at as few scores as it can.

It takes successive shortest augmenting paths (Ahuja, Magnanti and Orlin, Network Flows, §9.7) on
the flow network of `graph`. When an unseen beam could shorten the path, `augment` asks for more.
"""

import numpy as np

from controller.assign.frontier import pop, rise
from controller.assign.graph import Matching, profit_of, profit_of_going_without, take_place
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

PLACED = -1

# Among equal distances a node with room wins, which ends the search soonest. A UE's unseen beams
# come last, to spare draws; in a long search first, to spare walking over every tie.
_TIE_UNSEEN = 1 << 20
_SHORT_SEARCH_NODES = 128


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
    """Returns what taking this UE's beam costs: the beam's price and its station's together."""
    node = matching.nodes[ue]
    price: float = matching.offers[ue, node["held"]]["profit"] - node["dual"]
    return price


@inner_kernel
def _follow_offers(matching: Matching, ue: int) -> None:
    """Follows a settled UE's new offers. It then stays in the heap for its unseen beams."""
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
        _relax(matching, target, base + price - entry["profit"], ue, rank)
    search["steps"] += 1 + node["offers"] - node["scanned"]
    node["scanned"] = node["offers"]
    if node["offers"] < node["most_offers"] and node["bound"] > -np.inf:
        node["key"] = base - profit_of(matching, ue, node["bound"])
        node["tie"] = node["settled"] + _TIE_UNSEEN * (search["visited"] <= _SHORT_SEARCH_NODES)
        rise(nodes, ue, search["heaped"])
        search["heaped"] += 1


@inner_kernel
def _follow_holders(matching: Matching, station: int) -> None:
    """A station has a place for nothing if one of its UEs moves."""
    nodes, may_go_without = matching.nodes, matching.search[0]["fair"]
    ue = nodes[station]["next_holder"]
    while ue >= 0:
        if may_go_without or nodes[ue]["most_offers"] > 1:
            distance = nodes[station]["distance"] + _price(matching, ue) - nodes[station]["dual"]
            _relax(matching, ue, distance, station, -1)
        ue = nodes[ue]["next_holder"]


@inner_kernel
def _follow_exit(matching: Matching, index: int) -> None:
    """A station sells its next place; under the fair objective, a UE may go without."""
    node, is_ue = matching.nodes[index], index < len(matching.offers)
    if matching.search[0]["fair"] if is_ue else node["room"] > 0:
        loss = node["dual"] - profit_of_going_without(matching)
        cost = loss if is_ue else node["next_cost"] - node["dual"]
        _relax(matching, len(matching.nodes) - 1, node["distance"] + cost, index, -1)


@inner_kernel
def _holder_before(nodes: Array, station: int, ue: int) -> int:
    index = station
    while 0 <= nodes[index]["next_holder"] < ue:
        index = nodes[index]["next_holder"]
    return index


@inner_kernel
def _hold(matching: Matching, ue: int, rank: int) -> None:
    """A rank of −1 leaves the UE unserved."""
    nodes, node, offers = matching.nodes, matching.nodes[ue], matching.offers[ue]
    if node["held"] >= 0:
        matching.beams[offers[node["held"]]["beam"]]["owner"] = -1
        nodes[_holder_before(nodes, node["home"], ue)]["next_holder"] = node["next_holder"]
    node["held"] = rank
    if rank >= 0:
        beam = matching.beams[offers[rank]["beam"]]
        node["home"], beam["owner"] = beam["station"], -1 if matching.search[0]["shared"] else ue
        before = nodes[_holder_before(nodes, node["home"], ue)]
        node["next_holder"], before["next_holder"] = before["next_holder"], ue


@inner_kernel
def _flip_path(matching: Matching, end: int) -> None:
    nodes, ues = matching.nodes, len(matching.offers)
    last = nodes[end]["via"] if end == len(nodes) - 1 else end
    if last >= ues:
        take_place(matching, last)
    index = end
    while nodes[index]["via"] >= 0:
        if nodes[index]["via"] < ues:
            _hold(matching, nodes[index]["via"], nodes[index]["via_offer"])
        index = nodes[index]["via"]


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
        if nodes[index]["room"] > 0 and nodes[index]["next_cost"] <= nodes[index]["dual"]:
            end = index
        else:
            _follow_exit(matching, index)
    _end_search(matching, end)
    return PLACED


@inner_kernel
def augment(matching: Matching, start: int) -> int:
    """Places one more UE. Returns PLACED, or the UE that must offer more before another call."""
    node = matching.nodes[start]
    if node["offers"] == 1 and not matching.search[0]["visited"]:
        entry = matching.offers[start, 0]
        beam = matching.beams[entry["beam"]]
        station = matching.nodes[beam["station"]]
        free = beam["owner"] < 0 and station["room"] > 0 and station["next_cost"] == 0
        if free and station["share"] == 1:  # Most UEs simply get their favourite.
            _hold(matching, start, 0)
            node["dual"] = entry["profit"]
            take_place(matching, beam["station"])
            return PLACED
    return _search(matching, start)
