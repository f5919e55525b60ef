"""Runs a user's `module:Class` policy where a built-in one would run."""

import inspect
import math
from collections import defaultdict, deque
from contextlib import suppress
from typing import Any

import numpy as np

from controller.policies import training_samples
from controller.policies.dense import Choice
from controller.policies.interface import Policy
from controller.policies.training_samples import ACKS, BEAM, NACKS, RATE, UE
from controller.problem import Problem
from controller.records import SERVING, UNMEASURED, UNSERVED, Array, Context
from shared.errors import InputError
from shared.network import Message
from shared.plugins import call_plugin, load_callable

_NO_SAMPLE = [[UNSERVED, UNSERVED, UNSERVED, 0, 0]]


class Plugin(Message):
    name: str  # module:Class


def _takes(method: Any, parameter: str) -> bool:
    with suppress(TypeError, ValueError):
        return parameter in inspect.signature(method).parameters
    return False


class PluginPolicy(Policy):
    """Checks each choice before it can reach a radio, and keeps the totals on the user's behalf.

    After a restart, a join or a change of network, a new instance is taught those totals.
    """

    is_repeatable = False

    def __init__(self, problem: Problem, parameters: Plugin) -> None:
        super().__init__(problem, parameters)
        self._name, self._phase, self._shared = parameters.name, "custom", problem.sharing == "time"
        self._unseen_levels = np.zeros(self.totals.measured.shape, np.bool_)
        self._instantiate(problem)

    def _instantiate(self, problem: Problem) -> None:
        """It changes nothing if it raises."""
        ues, name = problem.ues, self._name
        uncapped = not self._shared and problem.caps == problem.beams and ues <= problem.arms[1]
        if not (uncapped or min(problem.caps) >= ues) or problem.objective != "throughput":
            raise InputError(
                f"{name} cannot run here: a plug-in policy needs a beam for every UE (or sharing "
                "in time), no max_ues below their number, and the throughput objective"
            )
        user_class = load_callable(name)
        if ues:  # Else nothing is decided until some join.
            user = call_plugin(
                name,
                user_class,
                ues=ues,
                beams=list(problem.beams),
                rates=list(problem.rates),
                target=math.inf if problem.target is None else problem.target,
                seed=problem.seed,
                **({"sharing": problem.sharing} if _takes(user_class, "sharing") else {}),
            )
            if not (hasattr(user, "select") and hasattr(user, "update")):
                raise InputError(f"{name} needs the methods select() and update(choice, acks)")
            self._user, self._takes_counts = user, _takes(user.update, "nacks")
            self._takes_mask = _takes(user.select, "allowed")
            self.uses_reports = _takes(getattr(user, "measure", None), "snr_db")
        # By UE, the samples that it has yet to be taught. None is all of the totals.
        self._unseen: dict[int, deque[list[int]]] | None = None

    def _admit(self, problem: Problem, before: Problem) -> None:
        if problem is not self.problem:
            self._instantiate(problem)
        super()._admit(problem, before)

    def _refresh(self, relearn: bool) -> None:
        super()._refresh(relearn)
        self._unseen = None

    def _usable(self, context: Context) -> Array:
        """Returns bool [UE, beam], for inactive UEs too."""
        usable = np.zeros(self.problem.arms[:2], np.bool_)
        usable[context.ues] = self._assigner.usable_beams(context)
        return usable

    def _decide(self, context: Context) -> tuple[str, Array]:
        self._teach()
        mask = {"allowed": self._usable(context)} if self._takes_mask else {}
        choice = call_plugin(self._name, self._user.select, **mask)
        ues, beams, rates = self.problem.arms
        least, chosen = UNSERVED if self._takes_mask else 0, np.empty((2, ues), np.int64)
        for row, (field, size) in enumerate((("beam", beams), ("rate_index", rates))):
            values = np.asarray(getattr(choice, field, None))
            if values.shape != (ues,) or values.dtype.kind not in "iu":
                raise InputError(f"{self._name}: select().{field} must be {ues} integers")
            if values.min() < least or values.max() >= size:
                raise InputError(f"{self._name}: select().{field} must be from 0 to {size - 1}")
            chosen[row] = values
        chosen[:, chosen.min(axis=0) < 0] = UNSERVED
        taken = chosen[0, chosen[0] >= 0].tolist()
        if not self._shared and len(set(taken)) < len(taken):
            raise InputError(f"{self._name} gave two UEs the same beam")
        if len(context.ues) < ues or not self._assigner.is_unrestricted:
            self._keep_to(self._usable(context), chosen)
        # A phase that could not be encoded could not be stored either.
        phase = str(getattr(choice, "phase", "custom"))[:32].encode(errors="replace").decode()
        self._phase, rows = phase, self._assigner.nobody()
        rows["beam"], rows["rate"] = chosen[:, context.ues]
        return self._phase, rows

    def _keep_to(self, usable: Array, chosen: Array) -> None:
        """A barred UE goes to the free arm that has served it best, or one of the least tried."""
        beam = chosen[0]
        astray = (beam >= 0) & ~usable[np.arange(len(beam)), beam]
        chosen[:, astray] = UNSERVED
        for ue in np.flatnonzero(astray & self._assigner.barred[: len(beam)].any(axis=1)).tolist():
            if not self._shared:
                usable[ue, beam[beam >= 0]] = False
            if usable[ue].any():
                nacks, acks = self.totals.counts[ue].transpose(2, 0, 1)
                expected = self._rates * (acks + 0.5) / (acks + nacks + 1) * usable[ue, :, None]
                chosen[:, ue] = np.unravel_index(expected.argmax(), expected.shape)

    def _learn(self, results: Array) -> None:
        super()._learn(results)
        if self._unseen is not None:
            self._queue(training_samples.from_results(results, not self._takes_counts))

    def _queue(self, samples: Array) -> None:
        assert self._unseen is not None
        for sample in samples.tolist():
            self._unseen[sample[UE]].append(sample)

    def _measure(self, reports: Array) -> None:
        super()._measure(reports)
        swept = reports[reports["kind"] != SERVING]
        self._unseen_levels[swept["ue"], swept["beam"]] = True

    def _teach(self) -> None:
        """Hands over what has arrived. If the user's code raises, the rest waits for a retry."""
        ues = self.problem.ues
        measured, unseen_levels = self.totals.measured[:ues], self._unseen_levels[:ues]
        if self._unseen is None:
            counts, slots = self.totals.counts[:ues], int(self.decisions) - 1
            samples = training_samples.from_counts(counts, slots, singly=not self._takes_counts)
            self._unseen = defaultdict(deque)
            self._queue(np.random.default_rng(self.problem.seed).permutation(samples))
            unseen_levels[:] = measured["quantity"] != UNMEASURED
        # Each slot's go by themselves, lest they be taken for one sweep.
        for slot in np.unique(measured["slot"][unseen_levels]) if self.uses_reports else ():
            own = unseen_levels & (measured["slot"] == slot)
            levels = np.where(own, measured["level_db"].astype(float), np.nan)
            call_plugin(self._name, self._user.measure, snr_db=levels)
            unseen_levels[own] = False
        # There are as few updates as there are samples for one UE.
        while any(self._unseen.values()):
            table = np.array([(self._unseen[ue] or _NO_SAMPLE)[0] for ue in range(ues)])
            choice = Choice(table[:, BEAM], table[:, RATE], self._phase)
            if self._takes_counts:
                call_plugin(
                    self._name, self._user.update, choice, table[:, ACKS], nacks=table[:, NACKS]
                )
            else:
                call_plugin(self._name, self._user.update, choice, table[:, ACKS] == 1)
            for queue in filter(None, self._unseen.values()):
                queue.popleft()
