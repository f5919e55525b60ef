"""Runs a user's `module:Class` policy where a built-in one would run."""

import inspect
import math
from contextlib import suppress
from typing import Any

import numpy as np

from controller.policies.base import BasePolicy
from controller.policies.interface import UNMEASURED
from controller.policies.lessons import Lesson, as_lessons, from_counts, one_by_one
from controller.policies.problem import Choice, Problem
from controller.solver.jit import Array
from controller.solver.outcomes import ACKS, BEAM, NACKS, RATE, UE
from shared.errors import InputError
from shared.plugins import load_callable


def _takes(method: Any, parameter: str) -> bool:
    with suppress(TypeError, ValueError):
        return parameter in inspect.signature(method).parameters
    return False


class PluginPolicy(BasePolicy):
    """Checks each choice before it can reach a radio, and keeps the counts on the user's behalf.

    After a restart or a change of network, a new instance is taught those counts again.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        super().__init__(problem)
        ues, self._shared = problem.ues, problem.sharing == "time"
        uncapped = not self._shared and problem.caps == problem.beams and ues <= problem.arms[1]
        has_room = uncapped or min(problem.caps) >= ues
        if not has_room or problem.objective != "throughput":
            raise InputError(
                f"{name} cannot run here: a plug-in policy needs a beam for every UE (or sharing "
                "in time), no max_ues below their number, and the throughput objective"
            )
        self._name, self._phase = name, "custom"
        self._unseen: list[Lesson] = []
        self._unseen_levels = np.zeros(problem.arms[:2], np.bool_)
        self._takes_counts = self._takes_mask = False
        user_class = load_callable(name)
        if not ues:  # Nothing is decided until some join, which makes a new policy.
            return
        self._user = self._call(
            user_class,
            ues=ues,
            beams=list(problem.beams),
            rates=list(problem.rates),
            target=math.inf if problem.target is None else problem.target,
            seed=problem.seed,
            **({"sharing": problem.sharing} if _takes(user_class, "sharing") else {}),
        )
        if not (hasattr(self._user, "select") and hasattr(self._user, "update")):
            raise InputError(f"{name} needs the methods select() and update(choice, acks)")
        self._takes_counts = _takes(self._user.update, "nacks")
        self._takes_mask = _takes(self._user.select, "allowed")

    def _call(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            raise InputError(f"{self._name} raised {type(error).__name__}: {error}") from error

    def _decide(self, chosen: Array) -> str:
        self._teach()
        mask = {"allowed": self._rota.open_beams()} if self._takes_mask else {}
        choice = self._call(self._user.select, **mask)
        ues, beams, rates = self.problem.arms
        least = -1 if self._takes_mask else 0
        for row, (field, size) in enumerate((("beam", beams), ("rate_index", rates))):
            values = np.asarray(getattr(choice, field, None))
            if values.shape != (ues,) or values.dtype.kind not in "iu":
                raise InputError(f"{self._name}: select().{field} must be {ues} integers")
            if values.min() < least or values.max() >= size:
                raise InputError(f"{self._name}: select().{field} must be from 0 to {size - 1}")
            chosen[row] = values
        chosen[:, chosen.min(axis=0) < 0] = -1
        taken = chosen[0, chosen[0] >= 0].tolist()
        if not self._shared and len(set(taken)) < len(taken):
            raise InputError(f"{self._name} gave two UEs the same beam")
        if not self._rota.all_open:
            self._keep_to_open_beams(chosen)
        self._phase = str(getattr(choice, "phase", "custom"))[:32]
        return self._phase

    def _keep_to_open_beams(self, chosen: Array) -> None:
        """A barred UE goes to the free arm that has served it best, or one of the least tried."""
        beam, usable = chosen[0], self._rota.open_beams()
        astray = (beam >= 0) & ~usable[np.arange(len(beam)), beam]
        chosen[:, astray] = -1
        for ue in np.flatnonzero(astray & self._matching.barred.any(axis=1)).tolist():
            if not self._shared:
                usable[ue, beam[beam >= 0]] = False
            nacks, acks = self.counts[ue].transpose(2, 0, 1)
            hope = self._rates * (acks + 0.5) / (acks + nacks + 1) * usable[ue, :, None]
            if usable[ue].any():
                chosen[:, ue] = np.unravel_index(hope.argmax(), hope.shape)

    def _learn(self, outcomes: Array) -> None:
        outcomes = outcomes[outcomes[:, ACKS] + outcomes[:, NACKS] > 0]
        arms = outcomes[:, UE], outcomes[:, BEAM], outcomes[:, RATE]
        np.add.at(self.counts, arms, outcomes[:, [NACKS, ACKS]])
        self._unseen += as_lessons(outcomes if self._takes_counts else one_by_one(outcomes))

    def measure(self, ues: Array, beams: Array, readings: Array) -> None:
        super().measure(ues, beams, readings)
        self._unseen_levels[ues, beams] = True

    def _teach(self) -> None:
        """Hand over what has arrived, in as few updates as there are lessons for one UE."""
        if self._unseen_levels.any():
            levels = np.where(self._unseen_levels, self.measured["level_db"], np.nan)
            self._unseen_levels[:] = False
            if _takes(measure := getattr(self._user, "measure", None), "snr_db"):
                self._call(measure, snr_db=levels.astype(float))
        queues: list[list[Lesson]] = [[] for _ in range(self.problem.ues)]
        for lesson in self._unseen:
            queues[lesson.ue].append(lesson)
        self._unseen, nothing = [], Lesson(ue=-1, beam=-1, rate=-1, acks=0, nacks=0)
        for turn in range(max(map(len, queues))):
            table = np.array([queue[turn] if turn < len(queue) else nothing for queue in queues])
            choice = Choice(table[:, BEAM], table[:, RATE], self._phase)
            if self._takes_counts:
                self._call(self._user.update, choice, table[:, ACKS], nacks=table[:, NACKS])
            else:
                self._call(self._user.update, choice, table[:, ACKS] == 1)

    def _recount(self) -> None:
        outcomes = from_counts(self.counts, self.slot, singly=not self._takes_counts)
        self._unseen = as_lessons(np.random.default_rng(self.problem.seed).permutation(outcomes))
        self._unseen_levels = self.measured["kind"] != UNMEASURED
