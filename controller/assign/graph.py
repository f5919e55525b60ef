"""The flow network UE → beam → station → exit: its limits, its edges' profit, and its answer.

Each UE offers its beams best first, with a bound on the scores that it has not shown.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.assign.frontier import NODE
from controller.records import UNSERVED, Array
from shared.kernels.jit import inner_kernel

_OFFER = np.dtype([("score", "f8"), ("profit", "f8"), ("beam", "i4"), ("rate", "i4")], align=True)
_BEAM = np.dtype([("station", "i4"), ("owner", "i4")], align=True)
# `steps` counts the edges followed since `clear`: a measure of work that no machine's load moves.
_SEARCH = np.dtype(
    [(name, "i8") for name in ("queued", "visited", "heaped", "settled", "needy", "steps")]
    + [(name, "?") for name in ("shared", "fair", "logarithmic")],
    align=True,
)
# Of a UE's best score. It makes any place better than none, and keeps logarithms finite.
_LEAST_SHARE = 1e-9
# Among logarithms, nothing makes up for a UE that is left out.
_LOG_OF_NOTHING = -1e6


class Matching(NamedTuple):
    """What it maximises follows from the flags in `search`:

    - none: Σ weight × score, over the queued UEs that still fit when their turn comes;
    - `fair`: Σ priority × score ÷ the UE's best score, which also chooses who is served;
    - `shared`: UEs may share a beam, and each of a station's n gets its score ÷ n;
    - `logarithmic`: the sum of the logarithms of those shares.
    """

    nodes: Array
    beams: Array
    offers: Array  # [UE, rank]
    offered: Array  # bool [UE, beam]
    offered_at: Array  # [UE, station]: how many of that station's beams
    barred: Array  # bool [UE, beam]
    open_beams: Array  # [UE, station]: how many of that station's beams are not barred
    search: Array  # one record


def new_matching(ues: int, beams: list[int], shared: bool = False, fair: bool = False) -> Matching:
    """Every beam is barred at first. It needs `set_limits` before its first use."""
    nodes, table = np.zeros(ues + len(beams) + 1, NODE), np.zeros(sum(beams), _BEAM)
    for name in ("priority", "weight", "claim", "share", "counted", "cap"):
        nodes[name] = 1
    nodes["cap"][:ues] = 0
    table["station"] = ues + np.repeat(np.arange(len(beams)), beams)
    nodes["last_beam"][ues:-1] = np.cumsum(beams)
    nodes["first_beam"][ues:-1] = np.cumsum(beams) - beams
    search, shape = np.zeros(1, _SEARCH), (ues, sum(beams))
    search["shared"], search["fair"] = shared, fair
    offers, offered_at = np.zeros(shape, _OFFER), np.zeros((ues, len(beams)), np.int32)
    offered, barred = np.zeros(shape, np.bool_), np.ones(shape, np.bool_)
    return Matching(nodes, table, offers, offered, offered_at, barred, offered_at.copy(), search)


def set_limits(matching: Matching, caps: Array, active: Array) -> Array:
    """Takes each station's cap, 0 if it is down, and the active UEs in ascending order.

    Queues every UE that has somewhere to go. Returns how many UEs each station can be given.
    """
    open_beams = matching.open_beams[active]
    nodes, search, ues = matching.nodes, matching.search[0], len(matching.offers)
    stations = nodes[ues:-1]
    # The others there take at most cap − 1 beams, so a UE never needs more than its best cap.
    stations["cap"], stations["quota"] = caps, np.minimum(caps, 1) if search["shared"] else caps
    nodes["most_offers"][:ues] = 0
    nodes["most_offers"][active] = np.minimum(open_beams, stations["quota"]).sum(axis=1)
    (queue,) = np.nonzero(nodes["most_offers"][:ues])
    nodes["queue"][: len(queue)], search["queued"] = queue, len(queue)
    places: Array = np.minimum(caps, (open_beams > 0).sum(axis=0))
    if search["shared"]:
        # Where every station is full its n is known, and weights can steer each UE's time.
        full = search["fair"] and 0 < places.sum() <= len(queue)
        search["logarithmic"] = not full
        stations["share"] = places[places > 0].min() / np.maximum(1, places) if full else 1
    return places


@inner_kernel
def _clear_node(node: Array) -> None:
    node["offers"], node["held"], node["room"], node["next_holder"] = 0, -1, node["cap"], -1
    node["dual"], node["bound"], node["next_cost"] = 0.0, np.inf, 0.0


@inner_kernel
def clear(matching: Matching, rows: Array) -> None:
    """Forgets the last solution, as far as the UEs of ASSIGNED [n] can meet it."""
    nodes, beams, offers, offered, offered_at, _, _, search = matching
    search[0]["steps"] = 0
    for row in rows:
        ue = row["ue"]
        for rank in range(nodes[ue]["offers"]):
            beam = offers[ue, rank]["beam"]
            offered[ue, beam] = False
            offered_at[ue, beams[beam]["station"] - len(offers)] = 0
        _clear_node(nodes[ue])
    for beam in range(len(beams)):
        beams[beam]["owner"] = -1
    for index in range(len(offers), len(nodes)):
        _clear_node(nodes[index])


@inner_kernel
def may_offer(matching: Matching, ue: int, beam: int) -> bool:
    """It may not if the beam is barred, a better rate has it, or its station has enough offers."""
    station = matching.beams[beam]["station"]
    node, offers = matching.nodes[station], matching.offered_at[ue, station - len(matching.offers)]
    return not (matching.offered[ue, beam] or matching.barred[ue, beam] or offers >= node["quota"])


@inner_kernel
def profit_of(matching: Matching, ue: int, score: float) -> float:
    node = matching.nodes[ue]
    profit: float = node["weight"] * score + node["bonus"]
    return math.log(max(profit, node["bonus"])) if matching.search[0]["logarithmic"] else profit


@inner_kernel
def profit_of_going_without(matching: Matching) -> float:
    return _LOG_OF_NOTHING if matching.search[0]["logarithmic"] else 0.0


@inner_kernel
def offer(matching: Matching, ue: int, beam: int, rate: int, score: float) -> None:
    """Adds a UE's next best arm."""
    node, search = matching.nodes[ue], matching.search[0]
    if node["offers"] == 0 and (search["fair"] or search["shared"]):
        # A UE that scores nothing anywhere still gets its turn, or it could never learn.
        promising = score > 1e-30
        node["weight"] = node["priority"] / score if promising else 0.0
        node["bonus"] = node["priority"] * (_LEAST_SHARE if promising else 1.0)
    station = matching.beams[beam]["station"]
    matching.offered[ue, beam] = True
    matching.offered_at[ue, station - len(matching.offers)] += 1
    entry = matching.offers[ue, node["offers"]]
    entry["score"], entry["beam"], entry["rate"] = score, beam, rate
    entry["profit"] = profit_of(matching, ue, score * matching.nodes[station]["share"])
    node["offers"] += 1


@inner_kernel
def take_place(matching: Matching, station: int) -> None:
    """The k-th place costs k·ln k − (k−1)·ln(k−1), so n of them cost n·ln n."""
    node = matching.nodes[station]
    node["room"] -= 1
    if matching.search[0]["logarithmic"]:
        taken = node["cap"] - node["room"]
        node["next_cost"] = (taken + 1) * math.log(taken + 1) - taken * math.log(taken)


@inner_kernel
def mean_of(total: float, counted: int) -> float:
    """With no UE to count, any target is met."""
    return total / counted if counted else np.inf


@inner_kernel
def share_time(matching: Matching, rows: Array) -> None:
    """Sets each UE's `time`. UEs that share a station's slot do so as their claims stand."""
    nodes, beams, shared = matching.nodes, matching.beams, matching.search[0]["shared"]
    for station in range(len(matching.offers), len(nodes) if shared else 0):
        nodes[station]["claim"] = 0
    for row in rows:
        nodes[row["ue"]]["time"] = row["beam"] >= 0
        if shared and row["beam"] >= 0:
            nodes[beams[row["beam"]]["station"]]["claim"] += nodes[row["ue"]]["claim"]
    for row in rows:
        if shared and row["beam"] >= 0:
            node = nodes[row["ue"]]
            node["time"] = node["claim"] / nodes[beams[row["beam"]]["station"]]["claim"]


@inner_kernel
def account(matching: Matching, rows: Array) -> float:
    """Returns the mean throughput of ASSIGNED [n], whose nodes have their `score`.

    A UE's `gain` is its throughput as a share of its best score.
    """
    share_time(matching, rows)
    total, counted = 0.0, 0
    for row in rows:
        node = matching.nodes[row["ue"]]
        counted += node["counted"]
        total += node["counted"] * node["score"] * node["time"]
        profit = node["weight"] * node["score"] + node["bonus"]
        node["gain"] = node["time"] * profit / node["priority"]
    return mean_of(total, counted)


@inner_kernel
def read_out(matching: Matching, rows: Array) -> float:
    """Writes the beams and rates into ASSIGNED [n]. Returns the mean throughput."""
    for row in rows:
        node = matching.nodes[row["ue"]]
        row["beam"], row["rate"], node["score"] = UNSERVED, UNSERVED, 0.0
        if node["held"] >= 0:
            entry = matching.offers[row["ue"], node["held"]]
            row["beam"], row["rate"], node["score"] = entry["beam"], entry["rate"], entry["score"]
    return account(matching, rows)
