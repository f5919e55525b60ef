"""The interpreter stands in while kernels compile, so it must give the very same slots."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from controller.policies import POLICIES, compile_kernels
from controller.policies.compiling import load_if_cached
from controller.policies.standalone import Standalone
from controller.solver.interpreter import interpreted
from controller.solver.jit import EntryPoint, before_compiling, inner_kernel
from shared.network import Station
from tests.support import problem

CAPPED = tuple(Station(id=name, beams=6, max_ues=2) for name in "ab")
SHAPES = {
    "the paper's": {},
    "no target": {"target": None},
    "by turns": {"stations": CAPPED},
    "fair": {"stations": CAPPED, "objective": "proportional-fair"},
    "in time": {"sharing": "time"},
    "in time, capped": {"stations": CAPPED, "sharing": "time", "objective": "proportional-fair"},
}


@contextmanager
def interpreting():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EntryPoint, "__call__", lambda self, *args: interpreted(self.function)(*args))
        yield


def played(name, shape, slots=70):
    """With single ACKs, counts, masks and measurements."""
    asked = replace(problem(5, (6, 6)), **shape)
    learner, rng = POLICIES[name](asked), np.random.default_rng(3)
    policy, psi, choices = Standalone(learner), rng.random(asked.arms), []
    for slot in range(slots):
        if slot % 20 == 5:
            policy.measure(rng.normal(15, 8, asked.arms[:2]))
        choice = policy.select(rng.random(asked.arms[:2]) < 0.6 if slot % 9 == 8 else None)
        choices.append((choice.phase, choice.beam.tolist(), choice.rate_index.tolist()))
        sent = 30 if slot % 4 == 3 else 1
        acks = rng.binomial(sent, psi[np.arange(5), choice.beam, choice.rate_index])
        policy.update(choice, acks, None if sent == 1 else sent - acks)
    return choices, {key: array.tobytes() for key, array in learner.state().items()}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", sorted(POLICIES.keys() - {"sat-pooled"}))
def test_interpreted_slots_are_the_compiled_ones_to_the_bit(name, shape):
    compile_kernels(name)
    with interpreting():
        slowly = played(name, SHAPES[shape])
    assert slowly == played(name, SHAPES[shape])


def test_compiling_is_noticed_only_when_it_happens():
    compile_kernels("cts")
    noticed = []
    with before_compiling(lambda: noticed.append(1)):
        assert load_if_cached("cts")
        assert not noticed
        inner_kernel(lambda x: x + 1).compile("int64(int64)")
    assert noticed
