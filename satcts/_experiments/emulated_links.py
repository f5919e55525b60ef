"""The stations' rate control in a simulated network."""

from dataclasses import replace

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.delay import Delay
from bs_emulator.air.world import World
from bs_emulator.rate_control.links import Links, LinkSettings
from controller.policies.dense import Choice
from controller.problem import Problem


class EmulatedLinks:
    """Each station has its own links, so a UE that changes station starts afresh, as on the air."""

    def __init__(self, name: str, world: World, problem: Problem, **parameters: float) -> None:
        self._world, by_station = world, [Links(name, **parameters) for _ in problem.stations]
        for links in by_station:
            links.settings = LinkSettings(problem.rates, problem.bler_target, problem.seed)
        self._links = [by_station[station] for station in problem.station_of]  # by beam
        # Each is a UE, its beam and the slot, and then an MCS and its ACK.
        self._results = Delay[tuple[str, int, int, int, bool]](world.air.radio.ack_delay_slots)

    def report(self, ue: int, beam: int, slot: int, level_db: float) -> None:
        self._links[beam].report(self._world.ues[ue], slot, beam, level_db)

    def transmit(self, slot: int, assigned: Choice) -> tuple[Choice, Array]:
        """Returns what went on the air, and its ACKs."""
        world, mcs = self._world, assigned.rate_index.tolist()
        served = [
            (n, world.ues[n], beam) for n, beam in enumerate(assigned.beam.tolist()) if beam >= 0
        ]
        for n, ue, beam in served:
            mcs[n] = self._links[beam].select(ue, slot, beam, mcs[n])
        sent = replace(assigned, rate_index=np.array(mcs))
        acks = world.acks(slot, sent.beam, sent.rate_index, sent.time_share)
        results = [(ue, beam, slot, mcs[n], bool(acks[n])) for n, ue, beam in served]
        for ue, beam, then, its_mcs, ack in self._results(results):
            self._links[beam].update(ue, then, its_mcs, ack)
        return sent, acks
