"""Policies: the built-in ones by name, and users' own."""

from contextlib import suppress
from typing import Any

from controller.policies.catalogue import LEARNERS, POLICIES, check_builtin, parameters_of
from controller.policies.compiling import compile_kernels, start_compiling
from controller.policies.interface import Policy
from controller.policies.plugin import Plugin, PluginPolicy
from controller.policies.plugin.user_policy import defaults_of
from controller.problem import Problem
from controller.state_arrays import Kept
from shared.errors import InputError
from shared.network import Network

__all__ = ["LEARNERS", "POLICIES", "build_policy", "check_builtin", "compile_kernels"]


def build_policy(
    name: str, problem: Problem, wait: bool = True, heir_to: tuple[Policy, Kept] | None = None
) -> Policy:
    """`name` is a built-in one, or `module:Class`, which runs the user's code.

    Without `wait`, its kernels may still be `compiling`.
    """
    if ":" not in name:
        check_builtin(name)
    tuned = {n: parameters_of(n, given) for n, given in problem.parameters.items() if ":" not in n}
    (compile_kernels if wait else start_compiling)(name)
    policy: Policy
    if ":" in name:
        policy = PluginPolicy(problem, Plugin(name=name))
    else:
        policy = POLICIES[name](problem, tuned.get(name))
    if heir_to:
        policy.inherit(*heir_to)
    policy.begin()
    return policy


def parameters_in(network: Network) -> dict[str, Any]:
    """Returns those of its policy, with the defaults as far as they can be found."""
    name, given = network.policy, network.parameters.get(network.policy, {})
    with suppress(InputError):
        return defaults_of(name) | given if ":" in name else parameters_of(name, given).model_dump()
    return given
