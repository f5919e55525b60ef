"""What a slot's passing does to the beliefs, and how a lost UE is looked for."""

import math

from controller.policies.pooled.beliefs import MEAN, OWN_VARIANCE, Beliefs, blur, variance_of
from controller.policies.pooled.history import History
from controller.policies.pooled.prior import Prior
from controller.solver.jit import inner_kernel, kernel

# Time is applied in steps of about this much: finely on the link in use, and coarsely elsewhere.
_FINE_STEP, _COARSE_STEP = 0.02, 0.15
_LONGEST_WAIT_WHILE_LOST = 16
# A UE this far under its peak counts as lost.
_LOST_DB = 3.0
_SWITCH_NATS = 3.0


@inner_kernel
def _follow_peak(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    """Go back now and then to where the UE was strong, as a blockage ends without a sign."""
    past, habits = history.ues[ue], prior.habits[0]
    state, beam = beliefs.beams[history.network[0]["trusted"], ue], past["best_beam"]
    level, sd = state[MEAN, beam], math.sqrt(variance_of(state, beam))
    past["peak"] = max(past["peak"] - habits["peak_fall"], min(level - 2 * sd, prior.top_db))
    past["lost_db"] = max(0.0, past["peak"] - level - _LOST_DB)
    if past["lost_db"] == 0:
        past["peak_beam"], past["peak_slot"], past["revisit_slot"] = beam, slot, slot
        return
    wait = habits["revisit_slots"] + habits["revisit_backoff"] * (slot - past["peak_slot"])
    if slot - past["revisit_slot"] > wait:
        past["revisit_slot"] = slot
        for model in range(len(prior.models)):
            home = beliefs.beams[model, ue, :, past["peak_beam"]]
            gap = max(0.0, past["peak"] - home[MEAN]) / 2
            home[MEAN] += gap
            home[OWN_VARIANCE] += gap**2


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
                searching * _LONGEST_WAIT_WHILE_LOST * habits["loss_renewal"] * past["lost_db"]
            )
            for station in range(prior.features.shape[1]):
                owed = beliefs.owed[model, ue, station] + held["pace"]
                in_use = station == prior.station[past["best_beam"]]
                if searching or owed > (_FINE_STEP if in_use else _COARSE_STEP):
                    blur(prior, beliefs, model, ue, station, owed, renewal, 0.0)
                    owed = 0.0
                beliefs.owed[model, ue, station] = owed
    network["trusted"] = best
    for ue in range(ues):
        _follow_peak(prior, beliefs, history, ue, slot)
