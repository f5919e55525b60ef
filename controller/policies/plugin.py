"""Runs a user's `module:Class` policy where a built-in one would run."""

from typing import Any

import numpy as np

from controller.policies.base import BasePolicy
from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array
from shared.errors import InputError
from shared.plugins import load_class


class PluginPolicy(BasePolicy):
    """Checks each choice before it can reach a radio, and keeps the counts on the user's behalf.

    After a restart or a change of network, a new instance is taught those counts again.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        super().__init__(problem)
        if problem.caps != problem.beams or problem.ues > problem.arms[1] or self._fair:
            raise InputError(
                f"{name} cannot run here: a plug-in policy needs a beam for every UE, "
                "no max_ues and the throughput objective"
            )
        self._name = name
        self._unseen: list[list[int]] = []
        self._phase = "custom"
        user_class = load_class(name)
        if not problem.ues:  # Nothing is decided until some join, which makes a new policy.
            return
        self._user = self._call(
            user_class,
            ues=problem.ues,
            beams=list(problem.beams),
            rates=list(problem.rates),
            target=problem.target,
            seed=problem.seed,
        )
        if not (hasattr(self._user, "select") and hasattr(self._user, "update")):
            raise InputError(f"{name} needs the methods select() and update(choice, acks)")

    def _call(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            raise InputError(f"{self._name} raised {type(error).__name__}: {error}") from error

    def _decide(self, chosen: Array) -> str:
        self._teach()
        choice = self._call(self._user.select)
        ues, beams, rates = self.problem.arms
        for row, (field, size) in enumerate((("beam", beams), ("rate_index", rates))):
            values = np.asarray(getattr(choice, field, None))
            if values.shape != (ues,) or values.dtype.kind not in "iu":
                raise InputError(f"{self._name}: select().{field} must be {ues} integers")
            if values.min() < 0 or values.max() >= size:
                raise InputError(f"{self._name}: select().{field} must be from 0 to {size - 1}")
            chosen[row] = values
        if len(set(chosen[0].tolist())) < ues:
            raise InputError(f"{self._name} gave two UEs the same beam")
        # The user's policy knows nothing of outages.
        station = self._matching.beams["station"][chosen[0]]
        chosen[:, self._matching.nodes["cap"][station] == 0] = -1
        for ue in np.flatnonzero(self._matching.barred.any(axis=1)).tolist():
            self._move_if_barred(ue, chosen[0], chosen[1])
        self._phase = str(getattr(choice, "phase", "custom"))[:32]
        return self._phase

    def _move_if_barred(self, ue: int, beam: Array, rate: Array) -> None:
        """To the free arm that has served it best, or one of the least tried."""
        station_of = self._matching.beams["station"] - self.problem.ues
        usable = self._open_stations()[ue][station_of]
        if beam[ue] >= 0 and usable[beam[ue]]:
            return
        usable[beam[beam >= 0]] = False
        nacks, acks = self.counts[ue].transpose(2, 0, 1)
        hope = self._rates * (acks + 0.5) / (acks + nacks + 1) * usable[:, None]
        if usable.any():
            beam[ue], rate[ue] = np.unravel_index(hope.argmax(), hope.shape)

    def _learn(self, outcomes: Array) -> None:
        np.add.at(self.counts, tuple(outcomes.T), 1)
        self._unseen += outcomes.tolist()

    def _teach(self) -> None:
        """Hand over what has arrived, in as few updates as there are outcomes for one UE."""
        queues: list[list[list[int]]] = [[] for _ in range(self.problem.ues)]
        for ue, *outcome in self._unseen:
            queues[ue].append(outcome)
        self._unseen = []
        for turn in range(max(map(len, queues))):
            rows = [queue[turn] if turn < len(queue) else [-1, -1, 0] for queue in queues]
            beam, rate, ack = np.array(rows).T
            self._call(self._user.update, Choice(beam, rate, self._phase), ack == 1)

    def _recount(self) -> None:
        cells = np.argwhere(self.counts)
        outcomes = np.repeat(cells, self.counts[tuple(cells.T)], axis=0)
        self._unseen = np.random.default_rng(self.problem.seed).permutation(outcomes).tolist()
