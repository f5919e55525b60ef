"""Policies: the built-in ones by name, and users' own."""

from controller.policies.catalogue import LEARNERS, POLICIES, check_builtin, parameters_of
from controller.policies.compiling import compile_kernels, start_compiling
from controller.policies.interface import Policy
from controller.policies.plugin import Plugin, PluginPolicy
from controller.problem import Problem

__all__ = ["LEARNERS", "POLICIES", "build_policy", "check_builtin", "compile_kernels"]


def build_policy(name: str, problem: Problem, wait: bool = True) -> Policy:
    """`name` is a built-in one, or `module:Class`, which runs the user's code.

    Without `wait`, its kernels may still be `compiling`.
    """
    if ":" not in name:
        check_builtin(name)
    tuned = {each: parameters_of(each, changes) for each, changes in problem.parameters.items()}
    (compile_kernels if wait else start_compiling)(name)
    if ":" in name:
        return PluginPolicy(problem, Plugin(name=name))
    return POLICIES[name](problem, tuned.get(name))
