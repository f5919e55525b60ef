"""Gets a policy's kernels ready, so that no compiling falls inside a slot."""

import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import get_args

import numpy as np

from controller.policies.catalogue import POLICIES, check_builtin
from controller.policies.interface import Policy
from controller.policies.plugin import Plugin, PluginPolicy
from controller.policies.standalone import Standalone
from controller.problem import Problem
from controller.records import Array
from controller.state_arrays import Checkpoint
from shared.kernels.cache import NotCachedError, can_cache, may_compile
from shared.kernels.jit import compile_lock
from shared.network import Objective, Station
from shared.sparing_log import log

_begun: set[str] = set()  # the policies whose kernels are loaded, or on their way
_jobs: dict[str, threading.Thread] = {}  # by policy, while it compiles


class _ToyPlugin:
    def scores(self) -> Array:
        return np.ones((3, 2, 1))

    def update(self, *_: object) -> None:
        """It learns nothing."""


def _toy_policy(name: str, toy: Problem) -> Policy:
    if ":" not in name:
        check_builtin(name)
        return POLICIES[name](toy)
    (policy := PluginPolicy(toy, Plugin(name=name))).user.adopt(_ToyPlugin())
    return policy


def run_toy(name: str) -> None:
    """Calls every entry point that the policy has, each with its usual types."""
    for objective in get_args(Objective):
        stations = Station(id="a", beams=1), Station(id="b", beams=1)
        toy = Problem(3, stations, (1.0,), 0.5, 0, objective, handover_slots=1.0)
        if objective != "throughput":
            toy = replace(toy, sharing="time", interference=True, needs=((0.5, 1.0),) * 3)
        standalone = Standalone(policy := _toy_policy(name, toy))
        for _ in range(4):
            standalone.update(standalone.select(), np.zeros(3, bool))
            standalone.measure(np.zeros((3, 2)))
    (totals := policy.totals).counts[0] = 1
    (policy := _toy_policy(name, replace(toy, is_shadow=True))).restore(Checkpoint({}, {}), totals)
    Standalone(policy).select()


def load_if_cached(name: str) -> bool:
    before = may_compile.set(False)
    try:
        run_toy(name)
    except NotCachedError:
        return False
    finally:
        may_compile.reset(before)
    return True


def _compile(name: str) -> None:
    """It uses a child, for all cores' sake. Under MATLAB there is no Python to start."""
    with ExitStack() as stack, compile_lock:
        stack.callback(_jobs.pop, name)
        if can_cache() and Path(sys.executable).name.startswith("python"):
            command = [sys.executable, "-P", "-m", "controller.policies.precompile", name]
            # It ends when its input closes. Whatever it leaves undone is compiled below.
            with (
                suppress(OSError),
                Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as child,
            ):
                child.wait()
        run_toy(name)
    log.info("%s is compiled", name)


def compiling() -> str | None:
    """Returns the name of a policy that is being compiled, if there is one."""
    return [*_jobs, None][0] if _jobs else None


def start_compiling(name: str) -> None:
    """Loads the policy's kernels, or else has them compiled in the background."""
    if name not in _begun and (_jobs or not load_if_cached(name)):
        log.warning("compiling %s; this happens only once", name)
        _jobs[name] = job = threading.Thread(target=_compile, args=[name], daemon=True)
        job.start()
    _begun.add(name)


def compile_kernels(name: str) -> None:
    """Does the same, and waits for it."""
    start_compiling(name)
    if job := _jobs.get(name):
        job.join()
