"""The interpreter stands in while kernels compile, so it must give the very same slots."""

import math
from collections import deque
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from controller.policies import POLICIES, compile_kernels
from controller.policies.compiling import load_if_cached
from controller.policies.standalone import Standalone
from controller.solver.interpreter import interpreted
from controller.solver.jit import EntryPoint, before_compiling, entry_point, inner_kernel
from shared.network import Station
from shared.rates import thresholds_db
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


# The other policies call the same kernels as sat-cts, so most of their shapes are slow tests.
CASES = [
    pytest.param(name, shape, marks=[] if usual or shape == "the paper's" else pytest.mark.slow)
    for name in sorted(POLICIES)
    for usual in [name in ("sat-cts", "sat-pooled", "sweep-olla")]
    for shape in SHAPES
]


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_interpreted_slots_are_the_compiled_ones_to_the_bit(name, shape):
    compile_kernels(name)
    with interpreting():
        slowly = played(name, SHAPES[shape])
    assert slowly == played(name, SHAPES[shape])


def followed(seed, slots, **shape):
    """Lobes that drift, vanish and rise, with late feedback, sweeps that stop, and a rebuild."""
    asked, rng = problem(2, (24, 9), rates="nr-64qam", **shape), np.random.default_rng(seed)
    learner, thresholds = POLICIES["sat-pooled"](asked), np.array(thresholds_db(asked.rates))
    policy, pending, choices = Standalone(learner), deque(), []
    for slot in range(slots):
        centres = np.array([[3], [20]]) + np.array([[1], [-1]]) * slot / 40
        snr_db = np.maximum(-10, 18 - 2 * (np.arange(33) - centres) ** 2)
        snr_db[0] -= 25 * (150 <= slot < 230)
        snr_db[1] += 40 if slot > 480 else -6
        if slot in (5, 25, 45):
            strongest = snr_db >= np.sort(snr_db)[:, [-4]]
            policy.measure(np.where(strongest, snr_db + rng.normal(slot / 3, 1), np.nan))
        pending.append(choice := policy.select())
        choices.append((choice.phase, choice.beam.tolist(), choice.rate_index.tolist()))
        if len(pending) > seed % 3:
            choice, sent = pending.popleft(), 10 if slot % 5 == 0 else 1
            margins = snr_db[[0, 1], choice.beam] - thresholds[choice.rate_index]
            acks = rng.binomial(sent, 1 / (1 + np.exp(-margins)))
            policy.update(choice, acks, sent - acks)
    (rebuilt := POLICIES["sat-pooled"](asked)).restore(
        {key: array for key, array in learner.state().items() if key != "snr"}
    )
    return choices, [a.tobytes() for each in (learner, rebuilt) for a in each.state().values()]


@pytest.mark.parametrize(
    ("seed", "target"),
    [(1, None), *(pytest.param(n, n % 5 or None, marks=pytest.mark.slow) for n in range(2, 8))],
)
def test_sat_pooled_follows_moving_ues_alike_to_the_bit(seed, target):
    compile_kernels("sat-pooled")
    with interpreting():
        slowly = followed(seed, 600, target=target)
    assert slowly == followed(seed, 600, target=target)


@entry_point
def _mix(singles, doubles, out):
    for k in range(len(singles)):
        out[0, k] = doubles[k] ** 2
        out[1, k] = 0.1 * singles[k] + 3
        out[2, k] = max(0.3, singles[k]) * singles[k]
        out[3, k] = singles[k] < 0.1 + k * 1e-12
        out[4, k] = math.log(max(0.0, doubles[k])) + 1 / math.exp(-1000 * doubles[k])


def test_the_interpreter_rounds_and_overflows_as_compiled_code_does():
    doubles = np.random.default_rng(0).normal(size=5000)
    singles, (slowly, quickly) = doubles.astype(np.float32), np.zeros((2, 5, 5000))
    singles[::100] = 0.1
    interpreted(_mix.function)(singles, doubles, slowly)
    _mix(singles, doubles, quickly)
    np.testing.assert_array_equal(slowly, quickly)


def test_compiling_is_noticed_only_when_it_happens():
    compile_kernels("cts")
    noticed = []
    with before_compiling(lambda: noticed.append(1)):
        assert load_if_cached("cts")
        assert not noticed
        inner_kernel(lambda x: x + 1).compile("int64(int64)")
    assert noticed
