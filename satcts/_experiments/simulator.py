"""An emulated network that is stepped from outside, one decision at a time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.world import World
from controller.policies.dense import Choice, Dense, snr_reports
from controller.policies.interface import Policy
from controller.problem import Problem
from controller.records import UNSERVED, Action, Context, Observation


class Simulator:
    """Call `reset`, and then `context` and `step` for each slot.

    A decision lasts `hold` transmissions, and its results are their counts. They arrive when
    `in_flight` decisions are unanswered. Reports arrive at once.
    """

    def __init__(self, world: World, problem: Problem, in_flight: int = 1, hold: int = 1) -> None:
        self._world, self._dense = world, Dense(problem)
        self._in_flight, self._hold = in_flight, hold
        self._slot, self._unanswered = 0, deque[bytes]()
        # For each transmission of the latest step: what went on the air, and its ACKs, bool [UE].
        self.transmissions: list[tuple[Choice, Array]] = []

    def _sweep(self, transmission: int) -> bytes:
        levels = self._world.sweep(transmission) if self._world.air.sweeps else None
        return b"" if levels is None else snr_reports(self._slot, levels).tobytes()

    def reset(self) -> Observation:
        """Goes back to the start, and returns what is known before the first slot."""
        self._slot = 0
        self._unanswered.clear()
        return Observation(packed_reports=self._sweep(1))

    def context(self) -> Context:
        """Returns the next slot's. A UE is active while it has traffic."""
        world, allowed = self._world, None
        if world.air.traffic:
            allowed = world.busy(self._slot * self._hold + 1)[:, None].repeat(sum(world.beams), 1)
        return self._dense.context(self._slot + 1, allowed)

    def step(self, action: Action) -> Observation:
        """Plays the next slot, and returns what becomes known before the one after it."""
        world, choice, reports = self._world, self._dense.choice(action), b""
        first, self._slot, self.transmissions = self._slot * self._hold + 1, self._slot + 1, []
        acks: Array | int = 0
        sent: Array | int = 0
        for number in range(first, first + self._hold):
            on_air, busy = choice, world.busy(number) if world.air.traffic else 1
            if world.air.traffic:
                on_air = Choice(
                    np.where(busy, choice.beam, UNSERVED), choice.rate_index, choice.phase
                )
            passed = world.acks(number, on_air.beam, on_air.rate_index)
            self.transmissions.append((on_air, passed))
            acks, sent = acks + passed * busy, sent + busy
            reports += self._sweep(number + 1)
        results = self._dense.results(self._slot, choice.beam, choice.rate_index, acks, sent)
        self._unanswered.append(results)
        due = len(self._unanswered) >= self._in_flight
        return Observation([self._unanswered.popleft()] if due else [], reports)


def play(
    policy: Policy, world: World, in_flight: int = 1, hold: int = 1
) -> Iterator[tuple[Choice, Array]]:
    """Runs a policy for ever, and yields each transmission with its ACKs."""
    simulator = Simulator(world, policy.problem, in_flight, hold)
    observation = simulator.reset()
    while True:
        policy.observe(observation)
        observation = simulator.step(policy.decide(simulator.context()))
        yield from simulator.transmissions
