"""Shows the matching each UE's beams best first, from a full table of scores."""

from typing import NamedTuple

import numpy as np

from controller.assign.graph import Matching, clear, may_offer, offer, read_out
from controller.assign.matching import PLACED, augment
from controller.records import Array
from shared.kernels.jit import entry_point, inner_kernel, kernel


@inner_kernel
def _worse(entry: Array, score: float, beam: int) -> bool:
    return bool(entry["score"] < score or (entry["score"] == score and entry["beam"] > beam))


@kernel
def _sink(heap: Array, size: int, score: float, beam: int) -> None:
    """Replaces the worst of a heap of offers."""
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
    for station in range(matching.open_beams.shape[1] if wanted else 0):
        home = matching.nodes[len(matching.offers) + station]
        usable = matching.open_beams[ue, station] and home["cap"]
        for beam in range(home["first_beam"], home["last_beam"] if usable else 0):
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
def match_scores(matching: Matching, scores: Array, rates: Array, rows: Array) -> float:
    clear(matching, rows)
    for position in range(matching.search[0]["queued"]):
        start = ue = matching.nodes[position]["queue"]
        while ue != PLACED:
            _offer_more(matching, ue, scores[ue], rates[ue])
            ue = augment(matching, start)
    return read_out(matching, rows)


_match_scores = entry_point(match_scores)


class ScoreTable(NamedTuple):
    """Only the active UEs' rows are read, and in them only the stations that a UE may use."""

    scores: Array  # float32 [UE, beam], in the rates' unit
    rates: Array  # int32 [UE, beam]: the index of the rate that earns each

    def match(self, matching: Matching, rows: Array) -> float:
        return _match_scores(matching, self.scores, self.rates, rows)
