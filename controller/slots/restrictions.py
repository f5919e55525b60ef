"""Where the next slot may not send each UE, to make room for trials and detours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.slots.detours import Unsent
from controller.slots.layout import Layout
from controller.solver.jit import Array


class Restrictions(NamedTuple):
    barred: Array  # bool [UE, station]
    counted: Array  # bool [UE]: held against the target
    tried: list[int]  # the UEs that get their try at another station


def plan(
    layout: Layout,
    slot: int,
    usable: Sequence[str],
    on_trial: Sequence[str],
    unsent: dict[str, Unsent],
) -> Restrictions:
    ues, index = len(layout.ues), layout.station_index
    barred, counted = np.zeros((ues, len(index)), np.bool_), np.ones(ues, np.bool_)
    room, tried = {name: layout.problem.caps[index[name]] for name in usable}, []

    def send(ue: int, station: str) -> None:
        # Not counted, so that its low score there does not set the whole network exploring.
        barred[ue], counted[ue] = True, False
        barred[ue, index[station]] = False
        room[station] -= 1

    # The policy may have no use for a station on trial, so each is lent a UE.
    lent = {(slot + turn) % ues: name for turn, name in enumerate(on_trial[:ues])}
    for ue, name in lent.items():
        send(ue, name)
    for name, record in unsent.items():
        if (ue := layout.ue_index[name]) in lent:
            continue
        counted[ue] = not record.quiet
        if record.try_due and (station := record.station_to_try(usable)) and room[station] > 0:
            send(ue, station)
            tried.append(ue)
        elif record.barred_until:
            barred[ue, [index[station] for station in record.barred_from(room, slot)]] = True
    return Restrictions(barred, counted, tried)
