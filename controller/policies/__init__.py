"""Policies: the built-in ones by name, and users' own."""

from controller.policies.catalogue import LEARNERS, POLICIES, check_builtin
from controller.policies.compiling import compile_kernels, compiler
from controller.policies.interface import Learner
from controller.policies.plugin import PluginPolicy
from controller.policies.problem import Problem

__all__ = ["LEARNERS", "POLICIES", "build_policy", "check_builtin", "compile_kernels"]


def build_policy(name: str, problem: Problem) -> Learner:
    """`name` is a built-in one, or `module:Class`, which runs the user's code."""
    if ":" not in name:
        check_builtin(name)
    compiler.prepare(name, problem)
    return PluginPolicy(problem, name) if ":" in name else POLICIES[name](problem)
