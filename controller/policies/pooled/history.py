"""What has happened to each UE, whichever model is right."""

from typing import NamedTuple

import numpy as np

from controller.policies.interface import RSRP, SNR
from controller.policies.problem import Problem
from controller.solver.jit import Array

NEVER = 0
KINDS = max(SNR, RSRP) + 1
# A measurement that the beliefs have yet to take reads as the last one did, or differently.
READ, SAME, CHANGED = range(3)

_UE = np.dtype(
    [
        ("outcomes", "i8"),  # rows heard
        ("heard_beam", "i8"),  # the latest one's
        ("tempo", "f8"),  # how much longer its slots are taken to be, for the counts that they hold
        ("best_beam", "i8"),
        # Its course along the codebook, as sums that fade at each change of the best beam.
        ("course_beam", "i8"),
        ("moved", "f8"),  # beams, with their sign
        ("strayed", "f8"),  # and without
        ("elapsed", "f8"),  # slots
        ("lead", "f8"),  # beams by which the beliefs have run on since
        ("due", "f8"),  # and by which they have yet to
        ("crest", "f8"),  # the best beam's highest level since it became that, or last slipped
        ("roaming", "f8"),  # its restlessness, slowly forgotten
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
_NETWORK = np.dtype([("trusted", "i8"), ("shortfall", "i8")])


class History(NamedTuple):
    ues: Array
    reported: Array  # [UE, station, kind]: the slot that took its latest report, or NEVER
    unread: Array  # [UE, beam]
    heard: Array  # [UE, beam]: one more than the slot of its latest outcome, or NEVER
    network: Array  # one record: the model that decides, and the slots spent below the target


def new_history(problem: Problem) -> History:
    ues = np.zeros(problem.ues, _UE)
    ues["peak"], ues["crest"], ues["tempo"] = -np.inf, -np.inf, 1
    return History(
        ues,
        np.zeros((problem.ues, len(problem.stations), KINDS), np.int64),
        np.zeros(problem.arms[:2], np.int8),
        np.zeros(problem.arms[:2], np.int64),
        np.zeros(1, _NETWORK),
    )
