"""Gets a policy's kernels ready before its first slot, or does without them for a while."""

import math
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any, get_args

import numpy as np

from controller.policies.catalogue import POLICIES, check_builtin
from controller.policies.interface import Kept
from controller.policies.problem import Problem
from controller.policies.standalone import Standalone
from controller.solver.interpreter import interpreted
from controller.solver.jit import EntryPoint, before_compiling, can_cache
from shared.network import Objective, Station
from shared.sparing_log import log

# Beyond these, one interpreted slot can take longer than compiling.
_MOST_ARMS_INTERPRETED = 200_000
_MOST_UES_INTERPRETED, _MOST_POOLED_UES_INTERPRETED = 200, 100


class _NotCachedError(Exception):
    pass


def run_toy(name: str) -> None:
    """Calls every entry point that the policy has, each with its usual types."""
    check_builtin(name := "cts" if ":" in name else name)
    build = POLICIES[name]
    for objective in get_args(Objective):
        toy = Problem(2, (Station(id="s", beams=1),), (1.0,), 1.0, 0, objective)
        policy = Standalone(learner := build(toy))
        for nacks in (None, None, [1, 1], [1, 1]):
            policy.update(policy.select(), np.zeros(2, bool), nacks)
    build(toy).inherit(learner, Kept({0: 0}, {0: 0}))


def load_if_cached(name: str) -> bool:
    def refuse() -> None:
        raise _NotCachedError

    with suppress(_NotCachedError), before_compiling(refuse):
        run_toy(name)
        return True
    return False


def _compile(name: str) -> None:
    """In a child, which uses all cores. Under MATLAB there is no Python to start."""
    log.warning("compiling %s; this happens only once", name)
    if can_cache() and Path(sys.executable).name.startswith("python"):
        command = [sys.executable, "-P", "-m", "controller.policies.precompile", name]
        # It ends when its input closes. Whatever it leaves undone is compiled below.
        with (
            suppress(OSError),
            Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as child,
        ):
            child.wait()
    run_toy(name)


@cache
def compile_kernels(name: str) -> None:
    """So that no compile falls inside a slot."""
    if not load_if_cached(name):
        _compile(name)


class _Job(threading.Thread):
    def __init__(self, policy: str) -> None:
        super().__init__(daemon=True)
        self.policy, self.is_cold, self.looked = policy, False, threading.Event()

    def run(self) -> None:
        try:
            self.is_cold = not load_if_cached(self.policy)
        finally:
            self.looked.set()
        if self.is_cold:
            _compile(self.policy)
            log.info("%s is compiled", self.policy)


class Compiler:
    """It compiles in line, until a server asks for the background."""

    def __init__(self) -> None:
        self._jobs: dict[str, _Job] | None = None
        self._cold: list[_Job] = []

    def use_background(self) -> None:
        self._jobs = self._jobs or {}
        EntryPoint.stand_in = self._stand_in

    @property
    def compiling(self) -> str | None:
        """The policy that is being compiled in the background."""
        for job in self._cold:
            if job.is_alive():
                return job.policy
        return None

    def _stand_in(self, entry: EntryPoint) -> Callable[..., Any] | None:
        if self.compiling and not isinstance(threading.current_thread(), _Job):
            return interpreted(entry.function)
        return None

    def prepare(self, name: str, problem: Problem) -> None:
        """Returns when the policy can decide: as it will once compiled, if perhaps more slowly."""
        if self._jobs is None:
            compile_kernels(name)
            return
        if (job := self._jobs.get(name)) is None:
            (job := self._jobs.setdefault(name, _Job(name))).start()
            job.looked.wait()
            self._cold += [job] * job.is_cold
        most_ues = _MOST_POOLED_UES_INTERPRETED if name == "sat-pooled" else _MOST_UES_INTERPRETED
        if problem.ues > most_ues or math.prod(problem.arms) > _MOST_ARMS_INTERPRETED:
            job.join()


compiler = Compiler()
