"""The standard normal distribution, for compiled code."""

import math

from shared.kernels.jit import inner_kernel


@inner_kernel
def cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@inner_kernel
def density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
