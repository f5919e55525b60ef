"""What a slot's passing does to the beliefs, and how a lost UE is looked for."""

import math

from controller.policies.pooled.beliefs import (
    MEAN,
    OWN_VARIANCE,
    Beliefs,
    advance,
    blur,
    condition,
    variance_of,
)
from controller.policies.pooled.history import History
from controller.policies.pooled.prior import Prior
from controller.solver.jit import inner_kernel, kernel

# Time is applied in steps of about this much: finely on the link in use, and coarsely elsewhere.
_FINE_STEP, _COARSE_STEP = 0.02, 0.15
_LONGEST_WAIT_WHILE_LOST = 16
# A UE this far under its peak counts as lost.
_LOST_DB = 3.0
_SWITCH_NATS, _ROAM_EVERY_SLOTS = 3.0, 32
_LONGEST_HOP, _LEAST_ADVANCE = 4, 0.03


@inner_kernel
def restlessness(beliefs: Beliefs, model: int, ue: int, half_pace: float) -> float:
    """From 0 for a UE that stands still to 1 for one on the move."""
    pace = beliefs.ues[model, ue]["pace"]
    return float(pace**2 / (pace**2 + half_pace**2))


@inner_kernel
def _follow_peak(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    """Go back now and then to where the UE was strong, as a blockage ends without a sign."""
    past, habits = history.ues[ue], prior.habits[0]
    state, beam = beliefs.beams[history.network[0]["trusted"], ue], past["best_beam"]
    level, sd = state[MEAN, beam], math.sqrt(variance_of(state, beam))
    past["peak"] = max(
        past["peak"] - habits["peak_fall"] * past["tempo"], min(level - 2 * sd, prior.top_db)
    )
    past["lost_db"] = max(0.0, past["peak"] - level - _LOST_DB)
    if past["lost_db"] == 0:
        past["peak_beam"], past["peak_slot"], past["revisit_slot"] = beam, slot, slot
        return
    wait = habits["revisit_slots"] / past["tempo"] + habits["revisit_backoff"] * (
        slot - past["peak_slot"]
    )
    if slot - past["revisit_slot"] > wait:
        past["revisit_slot"] = slot
        for model in range(len(prior.models)):
            home = beliefs.beams[model, ue, :, past["peak_beam"]]
            gap = max(0.0, past["peak"] - home[MEAN]) / 2
            home[MEAN] += gap
            home[OWN_VARIANCE] += gap**2


@inner_kernel
def _follow_course(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A best beam that keeps going one way is expected to go on, and the beliefs move with it."""
    past, habits = history.ues[ue], prior.habits[0]
    station, hop = prior.station[past["best_beam"]], past["best_beam"] - past["course_beam"]
    past["elapsed"] += 1
    if hop:
        near = station == prior.station[past["course_beam"]] and abs(hop) <= _LONGEST_HOP
        past["moved"] = habits["heading_kept"] * past["moved"] + near * hop
        past["strayed"] = habits["heading_kept"] * past["strayed"] + near * abs(hop)
        past["elapsed"] *= habits["heading_kept"]
        past["course_beam"], past["lead"], past["crest"] = past["best_beam"], 0.0, -math.inf
    if past["lead"] < habits["most_lead"] and prior.strides[station, 0]:
        steadiness = past["moved"] / (past["strayed"] + habits["heading_doubt"])
        speed = habits["heading_gain"] * steadiness**2 * past["moved"] / (1 + past["elapsed"])
        speed *= restlessness(beliefs, history.network[0]["trusted"], ue, habits["heading_pace"])
        past["lead"] += abs(speed)
        past["due"] += speed
    if abs(past["due"]) > _LEAST_ADVANCE:
        for model in range(len(prior.models)):
            advance(prior, beliefs, model, ue, station, min(1.0, max(-1.0, past["due"])))
        past["due"] = 0.0


@inner_kernel
def _watch_slip(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A beam that sinks may be losing its UE to a neighbour, so they must not sink with it."""
    past, habits, beam = history.ues[ue], prior.habits[0], history.ues[ue]["best_beam"]
    level = beliefs.beams[history.network[0]["trusted"], ue, MEAN, beam]
    past["crest"] = max(past["crest"], level)
    fall = past["crest"] - level
    if fall < habits["slip_db"]:
        return
    past["crest"], station = level, prior.station[beam]
    first, size = (
        prior.first_beam[station],
        prior.first_beam[station + 1] - prior.first_beam[station],
    )
    # The neighbours of a UE that is known to move are looked at anyway.
    moving = restlessness(beliefs, history.network[0]["trusted"], ue, habits["heading_pace"])
    fall = min(fall, 2 * habits["slip_db"]) * (1 - moving)
    for stride in prior.strides[station]:
        for side in range(-1, 2 if stride else -1, 2):
            near = first + (beam - first + side * stride) % size
            for model in range(len(prior.models)):
                beliefs.beams[model, ue, MEAN, near] += habits["slip_rise"] * fall
                beliefs.beams[model, ue, OWN_VARIANCE, near] += (habits["slip_sd"] * fall) ** 2


@inner_kernel
def _roam(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A steady beam says nothing of the others, which a UE that has moved may have come into."""
    past, habits, beam = history.ues[ue], prior.habits[0], history.ues[ue]["best_beam"]
    slots = _ROAM_EVERY_SLOTS * past["tempo"]
    now = restlessness(beliefs, history.network[0]["trusted"], ue, habits["heading_pace"])
    past["roaming"] = max(now, past["roaming"] * math.exp(-slots / habits["roam_slots"]))
    renewal = slots * habits["roam_renewal"] * (habits["roam_floor"] + past["roaming"])
    for model in range(len(prior.models)):
        state = beliefs.beams[model, ue]
        mean, known = state[MEAN, beam], variance_of(state, beam)
        for station in range(prior.features.shape[1]):
            blur(prior, beliefs, model, ue, station, 0.0, renewal, 0.0)
        blurred = variance_of(state, beam)
        pull, shrink = (mean - state[MEAN, beam]) / blurred, max(0.0, blurred - known) / blurred**2
        condition(prior, beliefs, model, ue, beam, pull, shrink)


@kernel
def pass_slot(prior: Prior, beliefs: Beliefs, history: History, slot: int) -> None:
    habits, network, ues = prior.habits[0], history.network[0], len(history.ues)
    best, best_evidence = network["trusted"], -math.inf
    for model in range(len(prior.models)):
        evidence = _SWITCH_NATS if model == network["trusted"] else 0.0
        width, weight = 0.0, 1e-9
        for ue in range(ues):
            heard = min(history.ues[ue]["outcomes"], habits["width_patience"])
            evidence += beliefs.ues[model, ue]["evidence"]
            width, weight = width + heard * beliefs.ues[model, ue]["width"], weight + heard
        if evidence > best_evidence:
            best, best_evidence = model, evidence
        for ue in range(ues):
            held, past = beliefs.ues[model, ue], history.ues[ue]
            if width:
                held["width"] += habits["width_pooling"] * (width / weight - held["width"])
            searching = past["lost_db"] > 0 and (slot + ue) % _LONGEST_WAIT_WHILE_LOST == 0
            renewal = (
                searching
                * _LONGEST_WAIT_WHILE_LOST
                * habits["loss_renewal"]
                * past["lost_db"]
                * past["tempo"]
            )
            for station in range(prior.features.shape[1]):
                owed = beliefs.owed[model, ue, station] + held["pace"] * past["tempo"]
                in_use = station == prior.station[past["best_beam"]]
                if searching or owed > (_FINE_STEP if in_use else _COARSE_STEP):
                    blur(prior, beliefs, model, ue, station, owed, renewal, 0.0)
                    owed = 0.0
                beliefs.owed[model, ue, station] = owed
    network["trusted"] = best
    for ue in range(ues):
        _follow_peak(prior, beliefs, history, ue, slot)
        _follow_course(prior, beliefs, history, ue)
        _watch_slip(prior, beliefs, history, ue)
        if (slot + ue) % _ROAM_EVERY_SLOTS == 0 and slot >= history.ues[ue]["reported_until"]:
            _roam(prior, beliefs, history, ue)
