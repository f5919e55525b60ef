"""Random variates for the kernels.

A NumPy Generator takes longer to pass into a kernel than a slot takes to decide, so the stream
is SplitMix64 over a one-word array, which also makes it trivial to store.
"""

import math

import numpy as np

from controller.records import Array
from shared.kernels.jit import inner_kernel

_LAYERS = 128
_TAIL_START = 3.442619855899
_LAYER_AREA = 9.91256303526217e-3


def _ziggurat_edges() -> Array:
    edges = [_LAYER_AREA / math.exp(-0.5 * _TAIL_START**2), _TAIL_START]
    while len(edges) < _LAYERS:
        height = _LAYER_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2)
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()


def new_stream(seed: int) -> Array:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inner_kernel
def _bits(stream: Array) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    word: np.uint64 = stream[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner_kernel
def uniform(stream: Array) -> float:
    """Draws uniformly from the open interval (0, 1)."""
    return (float(np.int64(_bits(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@inner_kernel
def normal(stream: Array) -> float:
    """Draws N(0, 1) by Marsaglia and Tsang's ziggurat (J. Stat. Softw., 2000)."""
    while True:
        word = _bits(stream)
        layer = np.int64(word & np.uint64(_LAYERS - 1))
        x: float = float(np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                beyond = -math.log(uniform(stream)) / _TAIL_START
                if -2 * math.log(uniform(stream)) > beyond * beyond:
                    return math.copysign(_TAIL_START + beyond, x)
        low, high = math.exp(-0.5 * _EDGES[layer] ** 2), math.exp(-0.5 * _EDGES[layer + 1] ** 2)
        if low + uniform(stream) * (high - low) < math.exp(-0.5 * x * x):
            return x


@inner_kernel
def _gamma(stream: Array, shape: int) -> float:
    """Draws Gamma(shape ≥ 1) by Marsaglia and Tsang's squeeze (ACM TOMS, 2000)."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = normal(stream)
        v = 1 + c * x
        if v > 0:
            v = v * v * v
            u = uniform(stream)
            if u < 1 - 0.0331 * (x * x) * (x * x) or math.log(u) < 0.5 * x * x + d * (
                1 - v + math.log(v)
            ):
                return d * v


@inner_kernel
def beta(stream: Array, a: int, b: int) -> float:
    x = _gamma(stream, a)
    return x / (x + _gamma(stream, b))


@inner_kernel
def beta_quantile(a: int, b: int, log_cdf: float) -> float:
    """Returns the x at which Beta(a, b)'s CDF is exp(log_cdf), for whole a and b, in O(a) time."""
    if b == 1:
        return math.exp(log_cdf / a)
    log_tail = math.log(-math.expm1(log_cdf))
    if a == 1:
        return -math.expm1(log_tail / b)
    # P(X > x) = (1 − x)^b · Σ_{j<a} C(b+j−1, j)·x^j. Its log is concave and nearly straight in
    # y = −log(1 − x), so Newton's method converges from anywhere, in a few steps.
    y = (a - 1 - log_tail) / b
    for _ in range(100):
        x = 1 - math.exp(-y)
        term = total = 1.0
        for j in range(1, a):
            term *= x * (b + j - 1) / j
            total += term
        step = (math.log(total) - b * y - log_tail) * total / (term * (a + b - 1))
        y += step
        if abs(step) < 1e-7 * y:  # The error is the square of the last step.
            break
    return -math.expm1(-y)
