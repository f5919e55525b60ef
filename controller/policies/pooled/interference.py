"""What the beliefs say of interference: a UE hears another's beam at its own SNR on that beam."""

import math
from typing import NamedTuple

import numpy as np

from controller.assign.search import Hearing
from controller.policies.pooled.beliefs import variance_of
from controller.policies.pooled.prior import Prior
from controller.policies.pooled.state import MEAN, State
from controller.records import Array
from shared.kernels.jit import inner_kernel, kernel

_NEPERS_PER_DB = math.log(10) / 10


class Rise(NamedTuple):
    """It is how far the other UEs' beams raise a UE's noise, linearised around the means."""

    db: float
    variance: float
    suspect: int  # the beam that has most of that variance, or −1
    slope: float  # of `db` by the suspect's SNR in dB


@inner_kernel
def _power(level_db: np.float32) -> np.float32:
    power: np.float32 = np.exp(np.float32(_NEPERS_PER_DB) * level_db)
    return power


@kernel
def noise_rise(prior: Prior, state: State, slot: int, ue: int, beam: int) -> Rise:
    """It is for a UE on that beam, in a slot that has been decided."""
    on_air, rows = state.on_air[slot % len(state.on_air)], state.beams[state.trusted[0], ue]
    noise, variance, most, suspect, suspect_power = 1.0, 0.0, 0.0, -1, 0.0
    for other in range(len(on_air) if len(state.on_air) > 1 else 0):
        its, time = on_air[other]["beam"] + 0, on_air[other]["time"]
        takes_turns = prior.shares_time and prior.station[its] == prior.station[beam]
        if time and other != ue and not takes_turns:
            power = time * _power(rows[MEAN, its]) + 0.0
            doubt = power**2 * variance_of(rows, its)
            noise, variance = noise + power, variance + doubt
            if doubt > most:
                most, suspect, suspect_power = doubt, its, power
    db = math.log(noise) / _NEPERS_PER_DB
    return Rise(db, variance / noise**2, suspect, suspect_power / noise)


@kernel
def hear(
    prior: Prior,
    state: State,
    hearing: Hearing,
    ues: Array,
    bonus_db: Array,
    optimism: float,
    slot: int,
) -> None:
    """Fills in the search's tables, for scores that count on so much of the bonus."""
    for ue in ues:
        mean = state.beams[state.trusted[0], ue, MEAN]
        for beam in range(len(mean)):
            hearing.power[ue, beam] = _power(mean[beam])
            hearing.level_db[ue, beam] = mean[beam] + optimism * bonus_db[ue, beam]
        for station in range(hearing.noise.shape[1] * prior.shares_time):
            rise = noise_rise(prior, state, slot - 1, ue, prior.first_beam[station])
            hearing.noise[ue, station] = math.exp(_NEPERS_PER_DB * rise.db)


def note_sent(state: State, results: Array, shares_time: bool) -> None:
    """Takes RESULT [row], in shadow mode, where only they say which beams were on."""
    sent = results[results["sent"] > 0]
    _, turn, ues = np.unique(sent[["slot", "station"]], return_inverse=True, return_counts=True)
    cells = sent["slot"] % len(state.on_air), sent["ue"]
    state.on_air["beam"][cells] = sent["beam"]
    state.on_air["time"][cells] = 1 / ues[turn] if shares_time else 1


@kernel
def note_on_air(state: State, held: Array, rows: Array, times: Array, slot: int) -> None:
    """Takes ASSIGNED [n], and each UE's share of the slot."""
    on_air = state.on_air[slot % len(state.on_air)]
    for each in on_air:
        each["time"] = 0
    for row in rows:
        if row["beam"] >= 0:
            ue = row["ue"]
            on_air[ue]["beam"], on_air[ue]["time"], held[ue] = (
                row["beam"],
                times[ue],
                row["beam"] + 1,
            )
