"""The nodes of the matching's flow network, and the heap that its searches keep them in."""

import numpy as np

from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

# UEs are nodes 0..M−1, the stations follow, and the exit is last. A UE's node stands for the beam
# it holds as well. `heap`, `visit` and `queue` are lists of nodes, laid along the same array.
_OF_SEARCH = "reached", "settled", "scanned", "via", "via_offer", "tie", "place", "heap", "visit"
NODE = np.dtype(
    [(name, "f8") for name in ("dual", "distance", "key")]
    + [(name, "i8") for name in _OF_SEARCH]
    # Of a UE:
    + [(name, "f8") for name in ("bound", "priority", "weight", "bonus", "gain")]
    + [(name, "f8") for name in ("claim", "time", "score")]
    + [(name, "i8") for name in ("offers", "most_offers", "held", "home", "counted", "queue")]
    # Of a station:
    + [(name, "f8") for name in ("share", "next_cost")]
    + [(name, "i8") for name in ("cap", "room", "quota", "first_beam", "last_beam")]
    # A station's UEs, in ascending order, are a list that starts at its own node and ends with −1.
    + [("next_holder", "i8")],
    align=True,
)


@inner_kernel
def _before(node: Array, other: Array) -> bool:
    if node["key"] != other["key"]:
        return bool(node["key"] < other["key"])
    return bool(node["tie"] < other["tie"])


@inner_kernel
def _put(nodes: Array, index: int, place: int) -> None:
    nodes[place]["heap"], nodes[index]["place"] = index, place


@kernel
def rise(nodes: Array, index: int, place: int) -> None:
    """Moves a node up from a place: its own if its key fell, the heap's size if it is new."""
    while place > 0 and _before(nodes[index], nodes[nodes[(place - 1) // 2]["heap"]]):
        _put(nodes, nodes[(place - 1) // 2]["heap"], place)
        place = (place - 1) // 2
    _put(nodes, index, place)


@inner_kernel
def pop(nodes: Array, left: int) -> int:
    """Takes the least node out of a heap that then has `left` nodes."""
    least, last = int(nodes[0]["heap"]), nodes[left]["heap"]
    place, child = 0, 1
    while child < left:
        if child + 1 < left:
            child += _before(nodes[nodes[child + 1]["heap"]], nodes[nodes[child]["heap"]])
        if not _before(nodes[nodes[child]["heap"]], nodes[last]):
            break
        _put(nodes, nodes[child]["heap"], place)
        place, child = child, 2 * child + 1
    _put(nodes, last, place)
    return least
