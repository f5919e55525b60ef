"""What has happened to each UE, whichever model is right."""

from typing import NamedTuple

import numpy as np

from controller.problem import Problem
from controller.records import RSRP, SNR, Array
from shared.kernels.jit import inner_kernel

NEVER = 0
QUANTITIES = max(SNR, RSRP) + 1
# A measurement that the beliefs have yet to take reads as the last one did, or differently.
READ, SAME, CHANGED = range(3)

_UE = np.dtype(
    [
        ("results", "i8"),  # rows seen
        ("failures", "i8"),  # those since its last ACK
        ("last_beam", "i8"),  # the latest one's
        ("slot_weight", "f8"),  # how much longer its slots are taken to be, for their counts
        ("last_slot", "i8"),  # the latest in which it was active, or NEVER
        ("best_beam", "i8"),
        # Its heading along the codebook, as sums that fade at each change of the best beam.
        ("heading_beam", "i8"),
        ("moved", "f8"),  # beams, with their sign
        ("strayed", "f8"),  # and without
        ("elapsed", "f8"),  # slots
        ("lead", "f8"),  # beams by which the beliefs have run on since
        ("due", "f8"),  # and by which they have yet to
        ("beam_peak", "f8"),  # the best beam's highest level since it became that, or last dropped
        ("roaming", "f8"),  # its mobility, slowly forgotten
        ("spent", "f8"),  # the share of its throughput that has lately gone on probes
        ("peak", "f8"),  # its best level so far, slowly forgotten
        ("peak_beam", "i8"),
        ("peak_slot", "i8"),
        ("lost_db", "f8"),  # how far it is under that
        ("revisit_slot", "i8"),
        ("unread", "i8"),
        ("reported_until", "i8"),  # its measurements are fresh before this slot
    ]
)
_NETWORK = np.dtype([(name, "i8") for name in ("slot", "trusted", "met", "shortfall")])


class History(NamedTuple):
    ues: Array
    reported: Array  # [UE, station, quantity]: the slot that took its latest report, or NEVER
    unread: Array  # [UE, beam]
    last_result: Array  # [UE, beam]: one more than the slot of its latest result, or NEVER
    # One record: the slot, the model that decides, whether the target seems met, and for how
    # many slots it has not.
    network: Array
    measured: Array  # MEASURED [UE, beam], the policy's totals
    open_beams: Array  # [UE, station], the assigner's


def new_history(problem: Problem, measured: Array, open_beams: Array) -> History:
    ues = np.zeros(problem.ue_rows, _UE)
    ues["peak"], ues["beam_peak"], ues["slot_weight"] = -np.inf, -np.inf, 1
    reported = np.zeros((*open_beams.shape, QUANTITIES), np.int64)
    unread, last_result = np.zeros(measured.shape, np.int8), np.zeros(measured.shape, np.int64)
    return History(ues, reported, unread, last_result, np.zeros(1, _NETWORK), measured, open_beams)


@inner_kernel
def link_of(result: Array) -> tuple[int, int]:
    """Returns a row's UE and beam in 64 bits, so that what takes them is compiled once."""
    return int(np.int64(result["ue"])), int(np.int64(result["beam"]))
