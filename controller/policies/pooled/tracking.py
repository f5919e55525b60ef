"""What a slot's passing does to the beliefs, and how a lost UE is looked for."""

import math

from controller.policies.pooled.beliefs import (
    MEAN,
    OWN_VARIANCE,
    Beliefs,
    blur,
    condition,
    variance_of,
)
from controller.policies.pooled.change import restlessness
from controller.policies.pooled.course import follow_course, watch_slip
from controller.policies.pooled.history import History
from controller.policies.pooled.prior import Prior
from controller.solver.jit import inner_kernel, kernel

# Time is applied in steps of about this much: finely on the link in use, and coarsely elsewhere.
_FINE_STEP, _COARSE_STEP = 0.02, 0.15
_LONGEST_WAIT_WHILE_LOST = 16
# A UE this far under its peak counts as lost.
_LOST_DB = 3.0
_STALE_RENEWAL = 1.0
_SWITCH_NATS, _ROAM_EVERY_SLOTS = 3.0, 32


@inner_kernel
def _follow_peak(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    """Go back now and then to where the UE was strong, as a blockage ends without a sign."""
    past, habits = history.ues[ue], prior.habits[0]
    state, beam = beliefs.beams[history.network[0]["trusted"], ue], past["best_beam"]
    level, sd = state[MEAN, beam], math.sqrt(variance_of(state, beam))
    faded = past["peak"] - habits["peak_fall"] * past["tempo"]
    past["peak"] = max(faded, min(level - 2 * sd, prior.top_db))
    past["lost_db"] = max(0.0, past["peak"] - level - _LOST_DB)
    if past["lost_db"] == 0:
        past["peak_beam"], past["peak_slot"], past["revisit_slot"] = beam, slot, slot
        return
    wait = habits["revisit_slots"] / past["tempo"]
    wait += habits["revisit_backoff"] * (slot - past["peak_slot"])
    if slot - past["revisit_slot"] > wait:
        past["revisit_slot"] = slot
        for model in range(len(prior.models)):
            home = beliefs.beams[model, ue, :, past["peak_beam"]]
            gap = max(0.0, past["peak"] - home[MEAN]) / 2
            home[MEAN] += gap
            home[OWN_VARIANCE] += gap**2


@inner_kernel
def _roam(prior: Prior, beliefs: Beliefs, history: History, ue: int) -> None:
    """A steady beam says nothing of the others, which a UE that has moved may have come into."""
    past, habits = history.ues[ue], prior.habits[0]
    slots = _ROAM_EVERY_SLOTS * past["tempo"]
    now = restlessness(beliefs, history.network[0]["trusted"], ue, habits["heading_pace"])
    past["roaming"] = max(now, past["roaming"] * math.exp(-slots / habits["roam_slots"]))
    renewal = slots * habits["roam_renewal"] * (habits["roam_floor"] + past["roaming"])
    _renew_all_but(prior, beliefs, ue, past["best_beam"], renewal)


@kernel
def _renew_all_but(prior: Prior, beliefs: Beliefs, ue: int, beam: int, renewal: float) -> None:
    for model in range(len(prior.models)):
        state = beliefs.beams[model, ue]
        mean, known = state[MEAN, beam], variance_of(state, beam)
        for station in range(prior.features.shape[1]):
            blur(prior, beliefs, model, ue, station, 0.0, renewal, 0.0)
        blurred = variance_of(state, beam)
        pull, shrink = (mean - state[MEAN, beam]) / blurred, max(0.0, blurred - known) / blurred**2
        condition(prior, beliefs, model, ue, beam, pull, shrink)


@inner_kernel
def _pool(prior: Prior, beliefs: Beliefs, history: History) -> None:
    """All the UEs' evidence chooses the model, and their curves' widths draw together."""
    habits, network = prior.habits[0], history.network[0]
    best, best_evidence = network["trusted"], -math.inf
    for model in range(len(prior.models)):
        evidence, held = _SWITCH_NATS * (model == network["trusted"]), beliefs.ues[model]
        width = weight = 0.0
        for ue in range(len(held)):
            heard = min(history.ues[ue]["outcomes"], habits["width_patience"])
            evidence += held[ue]["evidence"]
            width, weight = width + heard * held[ue]["width"], weight + heard
        for ue in range(len(held) if weight else 0):
            held[ue]["width"] += habits["width_pooling"] * (width / weight - held[ue]["width"])
        if evidence > best_evidence:
            best, best_evidence = model, evidence
    network["trusted"] = best


@inner_kernel
def _age(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    past = history.ues[ue]
    searching = past["lost_db"] > 0 and (slot + ue) % _LONGEST_WAIT_WHILE_LOST == 0
    slots = searching * _LONGEST_WAIT_WHILE_LOST * past["tempo"]
    renewal = slots * prior.habits[0]["loss_renewal"] * past["lost_db"]
    for model in range(len(prior.models)):
        time = beliefs.ues[model, ue]["pace"] * past["tempo"]
        for station in range(prior.features.shape[1]):
            owed = beliefs.owed[model, ue, station] + time
            in_use = station == prior.station[past["best_beam"]]
            if searching or owed > (_FINE_STEP if in_use else _COARSE_STEP):
                blur(prior, beliefs, model, ue, station, owed, renewal, 0.0)
                owed = 0.0
            beliefs.owed[model, ue, station] = owed


@kernel
def pass_slot(prior: Prior, beliefs: Beliefs, history: History, slot: int) -> None:
    _pool(prior, beliefs, history)
    for ue in range(len(history.ues)):
        _age(prior, beliefs, history, ue, slot)
        _follow_peak(prior, beliefs, history, ue, slot)
        follow_course(prior, beliefs, history, ue)
        watch_slip(prior, beliefs, history, ue)
        past = history.ues[ue]
        if slot == past["reported_until"]:  # What its reports ruled out must not stay so for ever.
            _renew_all_but(prior, beliefs, ue, past["best_beam"], _STALE_RENEWAL)
        elif slot > past["reported_until"] and (slot + ue) % _ROAM_EVERY_SLOTS == 0:
            _roam(prior, beliefs, history, ue)
