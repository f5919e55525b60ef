"""What a slot's passing does to the beliefs, and how a lost UE is looked for."""

import math

from controller.policies.pooled.beliefs import MEAN, OWN_VARIANCE, Beliefs, predict, variance_of
from controller.policies.pooled.change import mobility, renew_all_but
from controller.policies.pooled.heading import follow_heading, watch_snr_drop
from controller.policies.pooled.history import NEVER, History
from controller.policies.pooled.prior import Prior
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

# Time is applied in steps of about this much: finely on the link in use, and coarsely elsewhere.
_FINE_STEP, _COARSE_STEP = 0.02, 0.15
_LONGEST_WAIT_WHILE_LOST = 16
_LONGEST_UNSEEN_SLOTS = 1000  # An idle UE's heading is followed for no longer.
# A UE this far under its peak counts as lost.
_LOST_DB = 3.0
_STALE_RENEWAL = 1.0
_SWITCH_NATS, _ROAM_EVERY_SLOTS = 3.0, 32


@inner_kernel
def _follow_peak(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    """Goes back now and then to where the UE was strong, as a blockage ends without a sign."""
    past, common = history.ues[ue], prior.common[0]
    state, beam = beliefs.beams[history.network[0]["trusted"], ue], past["best_beam"]
    level, sd = state[MEAN, beam], math.sqrt(variance_of(state, beam))
    faded = past["peak"] - common["peak_fall"] * past["slot_weight"]
    past["peak"] = max(faded, min(level - 2 * sd, prior.top_db))
    past["lost_db"] = max(0.0, past["peak"] - level - _LOST_DB)
    if past["lost_db"] == 0:
        past["peak_beam"], past["peak_slot"], past["revisit_slot"] = beam, slot, slot
        return
    wait = common["revisit_slots"] / past["slot_weight"]
    wait += common["revisit_backoff"] * (slot - past["peak_slot"])
    if slot - past["revisit_slot"] > wait:
        past["revisit_slot"] = slot
        for model in range(len(prior.models)):
            home = beliefs.beams[model, ue, :, past["peak_beam"]]
            gap = max(0.0, past["peak"] - home[MEAN]) / 2
            home[MEAN] += gap
            home[OWN_VARIANCE] += gap**2


@inner_kernel
def _roam(prior: Prior, beliefs: Beliefs, history: History, ue: int, links: Array) -> None:
    """A steady beam says nothing of the others, which a UE that has moved may have come into."""
    past, common = history.ues[ue], prior.common[0]
    slots = _ROAM_EVERY_SLOTS * past["slot_weight"]
    now = mobility(beliefs, history.network[0]["trusted"], ue, common["heading_q"])
    past["roaming"] = max(now, past["roaming"] * math.exp(-slots / common["roam_slots"]))
    renewal = slots * common["roam_renewal"] * (common["roam_floor"] + past["roaming"])
    renew_all_but(prior, beliefs, ue, links, past["best_beam"], renewal)


@inner_kernel
def _pool(prior: Prior, beliefs: Beliefs, history: History, ues: Array) -> None:
    """The active UEs' evidence chooses the model, and their curves' widths draw together."""
    common, network = prior.common[0], history.network[0]
    best, best_evidence = network["trusted"], -math.inf
    for model in range(len(prior.models)):
        evidence, held = _SWITCH_NATS * (model == network["trusted"]), beliefs.ues[model]
        width = weight = 0.0
        for ue in ues:
            results = min(history.ues[ue]["results"], common["width_patience"])
            evidence += held[ue]["evidence"]
            width, weight = width + results * held[ue]["width"], weight + results
        for ue in ues[: len(ues) if weight else 0]:
            held[ue]["width"] += common["width_pooling"] * (width / weight - held[ue]["width"])
        if evidence > best_evidence:
            best, best_evidence = model, evidence
    network["trusted"] = best


@kernel
def _owe_idle_time(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    """Nothing is done for an idle UE, so the time up to that slot is added when it is needed."""
    past = history.ues[ue]
    if NEVER < past["last_slot"] < slot:
        slots = (slot - past["last_slot"]) * past["slot_weight"]
        past["peak"] -= prior.common[0]["peak_fall"] * slots
        for _ in range(min(slot - past["last_slot"], _LONGEST_UNSEEN_SLOTS)):
            follow_heading(prior, beliefs, history, ue)
        past["last_slot"] = slot
        for model in range(len(prior.models)):
            for station in range(prior.features.shape[1]):
                beliefs.owed[model, ue, station] += beliefs.ues[model, ue]["process_noise"] * slots


@inner_kernel
def catch_up(
    prior: Prior, beliefs: Beliefs, history: History, ue: int, station: int, slot: int
) -> None:
    """Brings a link up to date that has been left alone, as idle or not allowed."""
    _owe_idle_time(prior, beliefs, history, ue, slot)
    for model in range(len(prior.models)):
        if beliefs.owed[model, ue, station] > _COARSE_STEP:
            predict(prior, beliefs, model, ue, station, beliefs.owed[model, ue, station], 0.0, 0.0)
            beliefs.owed[model, ue, station] = 0.0


@inner_kernel
def _age(prior: Prior, beliefs: Beliefs, history: History, ue: int, slot: int) -> None:
    past, links = history.ues[ue], history.open_beams[ue]
    searching = past["lost_db"] > 0 and (slot + ue) % _LONGEST_WAIT_WHILE_LOST == 0
    slots = searching * _LONGEST_WAIT_WHILE_LOST * past["slot_weight"]
    renewal = slots * prior.common[0]["loss_renewal"] * past["lost_db"]
    for model in range(len(prior.models)):
        time = beliefs.ues[model, ue]["process_noise"] * past["slot_weight"]
        for station in range(prior.features.shape[1]):
            owed = beliefs.owed[model, ue, station] + time
            in_use = station == prior.station[past["best_beam"]]
            if links[station] and (searching or owed > (_FINE_STEP if in_use else _COARSE_STEP)):
                predict(prior, beliefs, model, ue, station, owed, renewal, 0.0)
                owed = 0.0
            beliefs.owed[model, ue, station] = owed


@kernel
def pass_slot(prior: Prior, beliefs: Beliefs, history: History, ues: Array, slot: int) -> None:
    """Predicts the links of the active `ues` that have open beams."""
    history.network[0]["slot"] = slot
    _pool(prior, beliefs, history, ues)
    for ue in ues:
        past, links = history.ues[ue], history.open_beams[ue]
        _owe_idle_time(prior, beliefs, history, ue, slot - 1)
        past["last_slot"] = slot
        _age(prior, beliefs, history, ue, slot)
        _follow_peak(prior, beliefs, history, ue, slot)
        follow_heading(prior, beliefs, history, ue)
        watch_snr_drop(prior, beliefs, history, ue)
        if NEVER < past["reported_until"] <= slot:  # What reports ruled out must not stay so.
            past["reported_until"] = NEVER
            renew_all_but(prior, beliefs, ue, links, past["best_beam"], _STALE_RENEWAL)
        elif slot > past["reported_until"] and (slot + ue) % _ROAM_EVERY_SLOTS == 0:
            _roam(prior, beliefs, history, ue, links)
