"""The emulated network as a Gymnasium environment: gymnasium.make("satcts.gym:Network-v0")."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.policies import compile_kernels
from controller.policies.dense import Choice
from controller.policies.plugin import Plugin, PluginPolicy
from controller.problem import Problem
from controller.records import Array
from satcts._agent import Agent, Observation, bounds
from satcts._experiments.simulator import Simulator
from satcts._scenario_file import GivenScenario, scenario_of, with_keys
from shared.errors import InputError
from shared.extras import import_extra
from shared.spellings import plain

import_extra("gymnasium", "satcts.gym")
import gymnasium  # noqa: E402

__all__ = ["Agent", "NetworkEnv"]
_NAME = "satcts.gym:Agent"


class _Stepped(Agent):
    """It answers with what `step` was given."""

    pending: Choice

    def select(self, allowed: Array) -> Choice:  # type: ignore[override]
        return self.pending


class NetworkEnv(gymnasium.Env[Any, Array]):
    """A step is one decision, and its reward is the throughput delivered for a UE with traffic.

    An action takes the path of any plug-in's choice, so the stations' caps and the handovers' costs
    are the same here as in `compare` and `serve`. docs/gym.md describes the spaces.
    """

    def __init__(
        self,
        scenario: GivenScenario = None,
        steps: int = 1000,
        settings: Mapping[str, Any] | None = None,
        render_mode: None = None,
    ) -> None:
        """An episode is truncated after so many `steps`. `settings` replace the scenario's keys."""
        if not isinstance(plain(steps), int) or steps < 1:
            raise InputError(f"steps is {steps!r}; it must be a whole number of 1 or more")
        self._setup = with_keys(scenario_of(scenario), settings or {}).open()
        self._setup.check_ack_delay()
        self._world, self._steps = self._setup.world(), steps
        self.network = self._setup.network.model_copy(update={"mode": "control"})
        ues, beams, rates = Problem.of(self.network).arms
        self._rates = np.array(self.network.rates)
        self.action_space = gymnasium.spaces.MultiDiscrete([beams * rates + 1] * ues)
        parts = bounds(ues, beams, rates).items()
        boxes: dict[str, Any] = {name: gymnasium.spaces.Box(*each) for name, each in parts}
        self.observation_space = gymnasium.spaces.Dict(boxes)
        compile_kernels(_NAME)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """With a seed, the fading is that of `simulate`'s run of the same seed."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**53)) if seed is None else seed
        network, station = (
            self.network.model_copy(update={"seed": seed}),
            self._setup.scenario.station,
        )
        problem, self._seeded = Problem.of(network), self._world.seeded(seed)
        self._agent = _Stepped(problem.ues, problem.beams, [*problem.rates], problem.sharing)
        self._policy = PluginPolicy(problem, Plugin(name=_NAME))
        self._policy.user.adopt(self._agent)
        timing = network.slots_in_flight, station.hold, station.rate_control
        self._simulator = Simulator(self._seeded, problem, *timing)
        self._policy.observe(self._simulator.reset())
        return self._look()

    def _look(self) -> tuple[Observation, dict[str, Any]]:
        self._policy.teach()
        self._context = context = self._simulator.context()
        self._mask = self._agent.mask(self._policy.next_usable(context))
        seen = self._agent.observation([context.ue_context.get(ue, {}) for ue in self.network.ues])
        return seen, {"action_mask": tuple(self._mask.astype(np.int8))}

    def action_masks(self) -> Array:
        """Returns the UEs' masks end to end, as sb3-contrib's MaskablePPO asks for them."""
        return self._mask.flatten()

    def _delivered(self) -> Array:
        """Returns each UE's throughput in the latest step."""
        sent, total = self._simulator.transmissions, np.zeros(len(self.network.ues))
        for choice, acks in sent:
            shares = choice.beam >= 0
            if choice.time_share is not None:
                shares = self._policy.problem.time_shares(choice.beam[None], choice.time_share)[0]
            total += self._rates[choice.rate_index] * acks * shares
        return total * (self._seeded.air.data_share / len(sent))

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        context = self._context
        self._agent.pending = self._agent.choice(action, context.slot)
        self._policy.observe(self._simulator.step(self._policy.decide(context)))
        delivered, (seen, info) = self._delivered(), self._look()
        reward = float(delivered.sum()) / max(1, len(context.ues))
        return seen, reward, False, context.slot >= self._steps, info | {"throughputs": delivered}


gymnasium.register("Network-v0", "satcts.gym:NetworkEnv")
