"""Anticipates a UE's passing from one beam to the next."""

import math

from controller.policies.pooled.beliefs import MEAN, OWN_VARIANCE, Beliefs, advance
from controller.policies.pooled.change import mobility
from controller.policies.pooled.history import History
from controller.policies.pooled.prior import Prior
from shared.kernels.jit import inner_kernel

_LONGEST_HOP, _LEAST_ADVANCE = 4, 0.03


@inner_kernel
def follow_heading(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A best beam that keeps going one way is expected to go on, and the beliefs move with it."""
    past, common = history.ues[ue], prior.common[0]
    station, hop = prior.station[past["best_beam"]], past["best_beam"] - past["heading_beam"]
    past["elapsed"] += 1
    if hop:
        near = station == prior.station[past["heading_beam"]] and abs(hop) <= _LONGEST_HOP
        past["moved"] = common["heading_kept"] * past["moved"] + near * hop
        past["strayed"] = common["heading_kept"] * past["strayed"] + near * abs(hop)
        past["elapsed"] *= common["heading_kept"]
        past["heading_beam"], past["lead"], past["beam_peak"] = past["best_beam"], 0.0, -math.inf
    if past["lead"] < common["most_lead"] and prior.strides[station, 0]:
        steadiness = past["moved"] / (past["strayed"] + common["heading_doubt"])
        speed = common["heading_gain"] * steadiness**2 * past["moved"] / (1 + past["elapsed"])
        speed *= mobility(beliefs, history.network[0]["trusted"], ue, common["heading_q"])
        past["lead"] += abs(speed)
        past["due"] += speed
    if abs(past["due"]) > _LEAST_ADVANCE:
        for model in range(len(prior.models)):
            advance(prior, beliefs, model, ue, station, min(1.0, max(-1.0, past["due"])))
        past["due"] = 0.0


@inner_kernel
def watch_snr_drop(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A beam that sinks may be losing its UE to a neighbour, so they must not sink with it."""
    past, common, beam = history.ues[ue], prior.common[0], history.ues[ue]["best_beam"]
    level = beliefs.beams[history.network[0]["trusted"], ue, MEAN, beam]
    past["beam_peak"] = max(past["beam_peak"], level)
    fall = past["beam_peak"] - level
    if fall < common["drop_db"]:
        return
    past["beam_peak"], station = level, prior.station[beam]
    first, last = prior.first_beam[station], prior.first_beam[station + 1]
    # The neighbours of a UE that is known to move are looked at anyway.
    moving = mobility(beliefs, history.network[0]["trusted"], ue, common["heading_q"])
    fall = min(fall, 2 * common["drop_db"]) * (1 - moving)
    for stride in prior.strides[station]:
        for side in range(-1, 2 if stride else -1, 2):
            near = first + (beam - first + side * stride) % (last - first)
            for model in range(len(prior.models)):
                beliefs.beams[model, ue, MEAN, near] += common["drop_rise"] * fall
                beliefs.beams[model, ue, OWN_VARIANCE, near] += (common["drop_sd"] * fall) ** 2
