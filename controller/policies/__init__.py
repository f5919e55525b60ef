"""The built-in policies, by name."""

from collections.abc import Callable
from functools import cache
from typing import get_args

import numpy as np

from controller.policies.cts import Cts
from controller.policies.cucb import Cucb
from controller.policies.interface import Kept, Learner
from controller.policies.plugin import PluginPolicy
from controller.policies.pooled import SatPooled
from controller.policies.problem import Problem
from controller.policies.sat_cts import SatCts
from controller.policies.sat_cts_strict import SatCtsStrict
from controller.policies.sat_cts_w import SatCtsWorkshop
from controller.policies.standalone import Standalone
from controller.policies.sweep_olla import SweepOlla
from controller.solver.jit import announce_compiling
from shared.errors import InputError, suggestion
from shared.network import Objective, Station

LEARNERS: dict[str, Callable[[Problem], Learner]] = {
    "sat-cts": SatCts,
    "sat-cts-strict": SatCtsStrict,
    "sat-cts-w": SatCtsWorkshop,
    "cts": Cts,
    "cucb": Cucb,
    "sat-pooled": SatPooled,
}
# The learners need nothing but ACKs; sweep-olla needs measurements too.
POLICIES = LEARNERS | {"sweep-olla": SweepOlla}


def check_builtin(name: str) -> None:
    if name not in POLICIES:
        raise InputError(f"unknown policy {name!r}; {suggestion(name, POLICIES)}")


@cache
def compile_kernels(name: str) -> None:
    """Run a toy network, so that no compile falls inside a slot."""
    with announce_compiling(name):
        for objective in get_args(Objective):
            toy = Problem(2, (Station(id="s", beams=1),), (1.0,), 1.0, 0, objective)
            policy = Standalone(learner := POLICIES[name](toy))
            for nacks in (None, None, [1, 1], [1, 1]):
                policy.update(policy.select(), np.zeros(2, bool), nacks)
        POLICIES[name](toy).inherit(learner, Kept({0: 0}, {0: 0}))


def build_policy(name: str, problem: Problem) -> Learner:
    """`name` is a built-in one, or `module:Class`, which runs the user's code."""
    if ":" in name:
        compile_kernels("cts")
        return PluginPolicy(problem, name)
    check_builtin(name)
    compile_kernels(name)
    return POLICIES[name](problem)
