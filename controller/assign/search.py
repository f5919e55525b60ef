"""Improves a matching whose beams interfere: one UE after another takes the beam best for all.

It is a local search on the matching's own objective, from the beams that the UEs last had.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.assign.graph import Matching, account, share_time
from controller.assign.table import ScoreTable
from controller.problem import Problem
from controller.records import UNSERVED, Array
from shared.kernels.jit import entry_point, inner_kernel, kernel

CURVE_STEP_DB = 0.25
_NOTHING = 1e-12  # It keeps logarithms finite.
_DB_PER_NEPER = 10 / math.log(10)
# No single UE can leave a local optimum, so now and then the search starts from the matching.
_RESTART_SLOTS, _RESTART_ROUNDS = 32, 3
_STATION_MARGINS = 4  # All UEs choose their stations at once, so that needs a wider margin.
# Of a UE in the search. `worth` × the curve at its SINR is its score, and `value` what that adds.
_LINK = np.dtype([(name, "f8") for name in ("noise", "level_db", "worth", "value")])


class Hearing(NamedTuple):
    """Says who hears whom, and what that costs. A policy keeps the first three up to date."""

    power: Array  # float32 [UE, beam]: the SNR, as a ratio
    level_db: Array  # float32 [UE, beam]: the SNR that a score stands for
    noise: Array  # [UE, station]: under time sharing, 1 + what it last heard of the other stations
    curve: Array  # throughput by SINR, in steps of CURVE_STEP_DB; never 0
    lowest_db: float  # of the curve
    margin: float  # A move must gain this share of what the UE adds, so that noise moves nobody.
    held: Array  # [UE]: its latest beam + 1
    links: Array
    discounted: Array  # float32 [UE, beam]: the scores under that noise


def new_hearing(problem: Problem, curve: Array, lowest_db: float, margin: float) -> Hearing:
    ues, beams = problem.ue_rows, problem.arms[1] * problem.interference
    power, level_db, discounted = np.zeros((3, ues, beams), np.float32)
    noise, curve = np.ones((ues, len(problem.stations))), curve + 1e-9 * curve.max()
    held, links = np.zeros(ues, np.int64), np.zeros(ues, _LINK)
    return Hearing(power, level_db, noise, curve, lowest_db, margin, held, links, discounted)


@inner_kernel
def _curve(hearing: Hearing, level_db: float, noise: float) -> float:
    sinr_db = level_db - _DB_PER_NEPER * np.log(np.float32(max(1.0, noise)))
    place = min(len(hearing.curve) - 1.001, max(0.0, (sinr_db - hearing.lowest_db) / CURVE_STEP_DB))
    low, high = hearing.curve[np.uint32(place)], hearing.curve[np.uint32(place) + np.uint32(1)]
    return float(low + (place - np.uint32(place)) * (high - low))


@inner_kernel
def _kept(hearing: Hearing, level_db: float, noise: float) -> float:
    """Returns the share of its throughput that a link keeps under that noise."""
    return _curve(hearing, level_db, noise) / _curve(hearing, level_db, 1.0)


@entry_point
def _discount(matching: Matching, hearing: Hearing, scores: Array, rows: Array) -> None:
    for row in rows:
        ue, held = row["ue"], hearing.held[row["ue"]] - 1
        for beam in range(len(matching.beams)):
            station = matching.beams[beam]["station"]
            noise = hearing.noise[ue, station - len(matching.offers)]
            kept = _kept(hearing, hearing.level_db[ue, beam] + 0.0, noise)
            is_home = held >= 0 and station == matching.beams[held]["station"]
            kept *= 1 + _STATION_MARGINS * hearing.margin * is_home
            hearing.discounted[ue, beam] = scores[ue, beam] * kept


@inner_kernel
def _heard(matching: Matching, hearing: Hearing, row: Array, ue: int, beam: int) -> float:
    """Returns what a served row's UE hears of another's beam. UEs that share time never meet."""
    is_apart = matching.beams[beam]["station"] != matching.beams[row["beam"]]["station"]
    if row["beam"] < 0 or row["ue"] == ue or (matching.search[0]["shared"] and not is_apart):
        return 0.0
    return float(hearing.power[row["ue"], beam] * matching.nodes[ue]["time"])


@inner_kernel
def _seat(matching: Matching, row: Array, beam: int) -> None:
    """Moves a row to a beam or to UNSERVED, and keeps the matching's account of what is free."""
    for each, change in ((row["beam"] + 0, 1), (beam, -1)):
        if each >= 0 and not matching.search[0]["shared"]:
            matching.beams[each]["owner"] = -1 if change > 0 else row["ue"]
            matching.nodes[matching.beams[each]["station"]]["room"] += change
    row["beam"] = beam


@inner_kernel
def _is_open(matching: Matching, row: Array, beam: int) -> bool:
    """Under time sharing a change of station changes every share, so that is the matching's."""
    station, own = matching.beams[beam]["station"], row["beam"]
    is_home = own >= 0 and station == matching.beams[own]["station"]
    has_room = matching.nodes[station]["room"] > 0 and not matching.search[0]["shared"]
    is_free = matching.beams[beam]["owner"] < 0 and not matching.barred[row["ue"], beam]
    return bool(is_free and (is_home or has_room))


@inner_kernel
def _utility(matching: Matching, ue: int, score: float) -> float:
    node = matching.nodes[ue]
    if matching.search[0]["logarithmic"]:
        return float(node["claim"] * math.log(node["time"] * score + _NOTHING))
    return float(node["weight"] * node["time"] * score)


@inner_kernel
def _value(matching: Matching, hearing: Hearing, ue: int, more_noise: float) -> float:
    link = hearing.links[ue]
    curve = _curve(hearing, link["level_db"], link["noise"] + more_noise)
    return _utility(matching, ue, link["worth"] * curve)


@inner_kernel
def _appraise(matching: Matching, hearing: Hearing, scores: Array, ue: int, beam: int) -> float:
    """Puts a UE's link on a beam, and returns what it would add there."""
    link, level_db = hearing.links[ue], hearing.level_db[ue, beam] + 0.0
    link["level_db"], link["worth"] = level_db, scores[ue, beam] / _curve(hearing, level_db, 1.0)
    link["value"] = _value(matching, hearing, ue, 0.0)
    return float(link["value"])


@kernel
def _switch(matching: Matching, hearing: Hearing, rows: Array, ue: int, beam: int, by: int) -> None:
    """Turns a UE's beam on, or with −1 off, in the ears of the others."""
    for row in rows:
        power = _heard(matching, hearing, row, ue, beam) if beam >= 0 else 0.0
        if power > 0:
            link = hearing.links[row["ue"]]
            link["noise"] += by * power
            link["value"] = _value(matching, hearing, row["ue"] + 0, 0.0)


@kernel
def _net_gain(
    matching: Matching, hearing: Hearing, rows: Array, ue: int, beam: int, own: float, least: float
) -> float:
    """Returns `own` less what the beam takes from the others, as far as that is above `least`."""
    for row in rows:
        if own <= least:
            break
        power = _heard(matching, hearing, row, ue, beam)
        if power > 0:
            own += (
                _value(matching, hearing, row["ue"] + 0, power) - hearing.links[row["ue"]]["value"]
            )
    return own


@inner_kernel
def _listen(matching: Matching, hearing: Hearing, rows: Array, row: Array) -> None:
    noise = 1.0
    for other in rows:
        if other["beam"] >= 0:
            noise += _heard(matching, hearing, row, other["ue"] + 0, other["beam"] + 0)
    hearing.links[row["ue"]]["noise"] = noise


@kernel
def _improve(matching: Matching, hearing: Hearing, scores: Array, rows: Array, row: Array) -> None:
    ue, best = row["ue"] + 0, row["beam"] + 0
    _switch(matching, hearing, rows, ue, best, -1)
    _listen(matching, hearing, rows, row)
    own = _appraise(matching, hearing, scores, ue, best)
    most = _net_gain(matching, hearing, rows, ue, best, own, -math.inf)
    stake = matching.nodes[ue]["claim"] if matching.search[0]["logarithmic"] else own
    most += hearing.margin * max(stake, own - most)
    if most < 0 and matching.search[0]["fair"] and not matching.search[0]["shared"]:
        best, most = UNSERVED, 0.0
    for beam in range(len(matching.beams)):
        if _is_open(matching, row, beam) and _utility(matching, ue, scores[ue, beam]) > most:
            own = _appraise(matching, hearing, scores, ue, beam)
            gain = _net_gain(matching, hearing, rows, ue, beam, own, most)
            if gain > most:
                best, most = beam, gain
    _seat(matching, row, best)
    _appraise(matching, hearing, scores, ue, max(0, best))
    _switch(matching, hearing, rows, ue, best, 1)


@entry_point
def _search(
    matching: Matching, hearing: Hearing, scores: Array, rows: Array, order: Array, afresh: bool
) -> float:
    """Returns the mean throughput. Rows move in that order; `afresh` ignores the held beams."""
    for _ in range(0 if afresh else 2):  # The first round frees beams for the second.
        for row in rows:
            held = hearing.held[row["ue"]] - 1
            if row["beam"] >= 0 and held >= 0 and _is_open(matching, row, held):
                _seat(matching, row, held)
    share_time(matching, rows)
    for row in rows:
        _listen(matching, hearing, rows, row)
        _appraise(matching, hearing, scores, row["ue"] + 0, max(0, row["beam"]))
    for turn in range(len(rows) * (_RESTART_ROUNDS if afresh else 1)):
        row = rows[order[turn % len(rows)]]
        if row["beam"] >= 0:
            _improve(matching, hearing, scores, rows, row)
    for row in rows:
        ue, link = row["ue"] + 0, hearing.links[row["ue"]]
        kept = _kept(hearing, link["level_db"], link["noise"])
        matching.nodes[ue]["score"] = scores[ue, row["beam"]] * kept if row["beam"] >= 0 else 0.0
        row["rate"] = 0 if row["beam"] >= 0 else UNSERVED
    return account(matching, rows)


def _objective(matching: Matching, rows: Array) -> float:
    """Returns it so that one share of it means the same with logarithms as without."""
    nodes = matching.nodes[rows["ue"]]
    if matching.search["logarithmic"][0]:
        logarithms = np.log(nodes["time"] * nodes["score"] + _NOTHING)
        return math.exp(np.average(logarithms, weights=nodes["claim"]))
    return math.fsum(nodes["weight"] * nodes["time"] * nodes["score"])


class InterferingScores(NamedTuple):
    """The table's scores are for a UE alone. The rates are left for the policy to choose."""

    table: ScoreTable
    hearing: Hearing
    slot: int  # or 0 for a search that never starts afresh

    def _climb(self, matching: Matching, rows: Array, restart: int = 0) -> float:
        table = self.table
        if matching.search["shared"][0]:  # The matching alone then chooses the stations.
            _discount(matching, self.hearing, table.scores, rows)
            table = table._replace(scores=self.hearing.discounted)
        table.match(matching, rows)
        # Whoever moves first yields first. At a restart, another order finds another optimum.
        order = matching.nodes["priority"].take(rows["ue"]).argsort(kind="stable")
        order = np.roll(order, restart) if restart else order
        return _search(matching, self.hearing, self.table.scores, rows, order, restart > 0)

    def match(self, matching: Matching, rows: Array) -> float:
        restart, rest = divmod(self.slot, _RESTART_SLOTS)
        if restart and not rest:
            self._climb(matching, rows)
            to_beat = _objective(matching, rows) * (1 + self.hearing.margin / 2)
            mean = self._climb(matching, rows, restart)
            if _objective(matching, rows) > to_beat:
                return mean
        return self._climb(matching, rows)
