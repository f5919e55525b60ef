"""Jumps, drift and blockage: where each UE is, and what it loses, in a given slot."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.settings import Event

# A drifting UE moves in steps, so that ψ is computed once a step and is still exact.
DRIFT_STEP_SLOTS = 50


class Placement(NamedTuple):
    places: list[str]  # per UE, the UE of the file whose channel it has now
    turn: Array  # [UE] beams by which its directions have moved
    loss_db: Array  # [UE, station]
    next_change: float


def placement(
    events: Sequence[Event], ues: Sequence[str], stations: Sequence[str], slot: int
) -> Placement:
    places, turn, loss_db = list(ues), np.zeros(len(ues)), np.zeros((len(ues), len(stations)))
    changes = [math.inf]
    for event in sorted(events, key=lambda event: event.slot):
        until = event.until or math.inf
        changes += [event.slot, until]
        if slot < event.slot:
            continue
        hit = [index for index, ue in enumerate(ues) if event.ues is None or ue in event.ues]
        if event.kind == "jump":
            landing = dict(zip(event.ues or [], event.to, strict=True))
            for index in hit:
                places[index] = landing[ues[index]]
        elif event.kind == "drift":
            moved = (min(slot, until) - event.slot) // DRIFT_STEP_SLOTS * DRIFT_STEP_SLOTS
            turn[hit] += moved * event.beams_per_1000_slots / 1000
            changes.append(event.slot + moved + DRIFT_STEP_SLOTS)
        elif event.kind == "blockage" and slot < until:
            blocked = [event.stations is None or name in event.stations for name in stations]
            loss_db[hit] += event.loss_db * np.array(blocked)
    return Placement(places, turn, loss_db, min(change for change in changes if change > slot))
