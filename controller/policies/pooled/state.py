"""All that sat-pooled remembers, as arrays that the kernels change in place."""

import math
from typing import NamedTuple

import numpy as np

from controller.policies.pooled.prior import Prior
from controller.records import CQI, Array
from controller.state_arrays import StateArray
from shared.kernels.jit import inner_kernel
from shared.limits import MAX_SLOTS_IN_FLIGHT

# Rows of State.beams. The last two are how the mean and the variance depend on ln drift.
MEAN, COUPLING, SMOOTH_VARIANCE, OWN_VARIANCE, MEAN_BY_DRIFT, VARIANCE_BY_DRIFT = range(6)
# More results in a row with no ACK are an outage, which says nothing of the curve or the drift.
OUTAGE_RESULTS = 4
# More than these are a radio link failure, which puts beliefs and reports in doubt.
FAILURE_RESULTS = 50


def _record(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    return np.dtype([(n, "f8") for n in floats.split()] + [(n, "i8") for n in integers.split()])


_UE = np.dtype(
    [
        ("drift", "f8"),  # the process noise, in dB² a slot
        ("width", "f8"),  # of its error curve, in dB
        ("loss", "f8"),  # the share of NACKs that no rate cures
        ("acked_loss", "f8"),  # as at its last ACK
        ("distrust_db", "f8"),  # how far its sweeps have proved to be off
        ("fall", "f8"),  # CUSUM statistics, in nats
        ("rise", "f8"),
        ("results", "i8"),
        ("searched", "i8"),  # those that were asked for while the target was missed
        ("silent", "i8"),  # those since its last ACK
        ("trial", "i8"),  # those before its last trial of a higher rate
        ("trial_gap", "i8"),  # and from there to the next
        ("decided_slot", "i8"),  # its beliefs are for this one
        ("answered_slot", "i8"),
        ("swept_slot", "i8"),
        ("swept_until", "i8"),  # its sweeps are fresh before this slot
        ("adapted", "i8"),  # whether its station picks the rates
        ("unread", "i8"),
    ]
)
# Its best beam, and how that has moved, as sums that halve at each hop.
_TRACK = _record("moved strayed elapsed lead due", "best_beam")
# Its best level of late, with what was believed then. `slot` is the last in which it did as well.
_PEAK = _record("db variance drift width", "beam slot revisit_slot")
_OFFSET = _record("db variance guess_db")
_ON_AIR = np.dtype([("beam", "i4"), ("time", "f4")])
_READING = np.dtype(
    [
        ("db", "f4"),
        ("earlier_db", "f4"),
        ("quantity", "i1"),
        ("is_sweep", "?"),
        ("unread", "?"),
        ("has_results", "?"),  # since the beam's last reading
    ]
)


class State(NamedTuple):
    beams: Array  # [model, UE, row, beam]
    covariance: Array  # [model, UE, station, feature, feature]
    evidence: Array  # [model, UE]: the log-likelihood of its results
    trusted: Array  # [1]: the model that decides
    ues: Array
    tracks: Array  # [UE]
    peaks: Array  # [UE]
    owed: Array  # [UE, station]: process noise that has yet to be applied
    played_slot: Array  # [UE, beam]
    unrefuted: Array  # [UE, beam]: 1 until it has had a NACK
    readings: Array  # [UE, whether of kind serving, beam]
    offsets: Array  # [UE, whether of kind serving, quantity]: what reports read above the SNR
    bias: Array  # [UE, beam]: and what its sweeps read above that
    on_air: Array  # [slot, UE], a ring of the latest. It has one slot if beams do not interfere
    scratch: Array


def new_state(prior: Prior, ues: int, interference: bool) -> State:
    (models, features, beams), stations = prior.basis.shape, prior.features.shape[1]
    state = State(
        np.zeros((models, ues, 6, beams), np.float32),
        np.tile(np.eye(features, dtype=np.float32), (models, ues, stations, 1, 1)),
        np.zeros((models, ues)),
        np.zeros(1, np.int64),
        np.zeros(ues, _UE),
        np.zeros(ues, _TRACK),
        np.zeros(ues, _PEAK),
        np.zeros((ues, stations)),
        np.zeros((ues, beams), np.int64),
        np.ones((ues, beams), np.float32),
        np.zeros((ues, 2, beams), _READING),
        np.zeros((ues, 2, CQI + 1), _OFFSET),
        np.zeros((ues, beams), np.float32),
        np.zeros((MAX_SLOTS_IN_FLIGHT if interference else 1, ues), _ON_AIR),
        np.zeros((3, max(beams, features)), np.float32),
    )
    rows, p = state.beams.transpose(2, 1, 0, 3), prior.parameters[0]
    rows[MEAN], rows[COUPLING] = prior.mean_db, 1
    rows[SMOOTH_VARIANCE] = prior.smooth_variance[:, prior.station]
    rows[OWN_VARIANCE] = prior.own_variance[:, prior.station]
    state.ues["drift"] = p["first_drift"] / prior.rung_db
    # A ladder of rates is made about as fine as its links are steady.
    state.ues["width"] = math.hypot(1, prior.rung_db)
    state.peaks["db"] = prior.mean_db
    return state


def declared(state: State) -> dict[str, StateArray]:
    return {
        "snr": StateArray(state.beams, ("model", "ue", "row", "beam")),
        "covariance": StateArray(state.covariance, ("model", "ue", "station")),
        "evidence": StateArray(state.evidence, ("model", "ue")),
        "trusted": StateArray(state.trusted),
        "ues": StateArray(state.ues, ("ue",)),
        # These name beams, whose numbers a new network changes.
        "tracks": StateArray(state.tracks, ("ue",), inherited=False),
        "peaks": StateArray(state.peaks, ("ue",), inherited=False),
        "owed": StateArray(state.owed, ("ue", "station")),
        "played_slot": StateArray(state.played_slot, ("ue", "beam")),
        "unrefuted": StateArray(state.unrefuted, ("ue", "beam")),
        "readings": StateArray(state.readings, ("ue", "kind", "beam")),
        "offsets": StateArray(state.offsets, ("ue",)),
        "bias": StateArray(state.bias, ("ue", "beam")),
        "on_air": StateArray(state.on_air, ("slot", "ue"), inherited=False),
    }


def snr_beliefs(prior: Prior, state: State, ues: slice) -> tuple[Array, Array]:
    """Returns the mean and the deviation in dB, each [UE, beam]."""
    rows = state.beams[state.trusted[0], ues].transpose(1, 0, 2)
    variance = rows[COUPLING] ** 2 * np.maximum(0, rows[SMOOTH_VARIANCE]) + rows[OWN_VARIANCE]
    return rows[MEAN].copy(), np.sqrt(variance + state.owed[ues][:, prior.station])


@inner_kernel
def mobility(prior: Prior, own: Array) -> float:
    """Returns nearly 0 for a UE that stands still, and nearly 1 for one that moves."""
    return float(1 / (1 + (prior.parameters[0]["mobile_drift"] / own["drift"]) ** 2))


@inner_kernel
def link_of(row: Array) -> tuple[int, int]:
    """Returns a row's UE and beam in 64 bits, so that what takes them is compiled once."""
    return int(np.int64(row["ue"])), int(np.int64(row["beam"]))
