"""Shows the matching each UE's beams best first, from a full table of scores."""

import numpy as np

from controller.solver.graph import Matching, clear, may_offer, offer, read_out
from controller.solver.jit import Array, entry_point, inner_kernel, kernel
from controller.solver.matching import PLACED, augment


@inner_kernel
def _worse(entry: Array, score: float, beam: int) -> bool:
    return bool(entry["score"] < score or (entry["score"] == score and entry["beam"] > beam))


@kernel
def _sink(heap: Array, size: int, score: float, beam: int) -> None:
    """Replace the worst of a heap of offers."""
    place, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += _worse(heap[child + 1], heap[child]["score"], heap[child]["beam"])
        if not _worse(heap[child], score, beam):
            break
        heap[place]["score"], heap[place]["beam"] = heap[child]["score"], heap[child]["beam"]
        place, child = child, 2 * child + 1
    heap[place]["score"], heap[place]["beam"] = score, beam


@inner_kernel
def _offer_more(matching: Matching, ue: int, scores: Array, rates: Array) -> None:
    """Picks them in one pass, with a heap in the place where they will stand."""
    node = matching.nodes[ue]
    heap = matching.offers[ue, node["offers"] :]
    wanted = min(1 + node["offers"] // 2, len(heap))
    node["bound"] = least = -np.inf
    for rank in range(wanted):
        heap[rank]["score"], heap[rank]["beam"] = -np.inf, -1
    best = -1
    for beam in range(len(scores) if wanted else 0):
        if scores[beam] > least and may_offer(matching, ue, beam):
            best, least = beam, np.float64(scores[beam])
            if wanted > 1:
                _sink(heap, wanted, least, beam)
                least = heap[0]["score"]
    if wanted == 1:  # The usual case is kept out of memory.
        heap[0]["score"], heap[0]["beam"] = least, best
    for last in range(wanted - 1, 0, -1):
        score, beam = heap[last]["score"], int(np.int64(heap[last]["beam"]))
        heap[last]["score"], heap[last]["beam"] = heap[0]["score"], heap[0]["beam"]
        _sink(heap, last, score, beam)
    for rank in range(wanted):
        node["bound"], beam = heap[rank]["score"], heap[rank]["beam"]
        if beam >= 0 and may_offer(matching, ue, beam):
            offer(matching, ue, beam, rates[beam], node["bound"])


@kernel
def match_scores(matching: Matching, scores: Array, rates: Array, chosen: Array) -> float:
    """The best assignment for scores[UE, beam], each earned at rate index rates[UE, beam]."""
    clear(matching)
    for turn in range(matching.search[0]["queued"]):
        start = ue = matching.nodes[turn]["queue"]
        while ue != PLACED:
            _offer_more(matching, ue, scores[ue], rates[ue])
            ue = augment(matching, start)
    return read_out(matching, chosen)


match_table = entry_point(match_scores)
