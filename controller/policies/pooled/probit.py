"""What counts of ACKs and NACKs say of a margin, where P(ACK) = Φ(margin), in constant time."""

import math

from shared.kernels.jit import inner_kernel, kernel
from shared.kernels.normal import cdf, density

_ONE_SIGMA = 0.8413447460685429  # Φ(1)


@inner_kernel
def ack_then_nack(z: float, correlation: float) -> float:
    """Returns its chance for two draws with P(ACK) = Φ(z): twice Owen's T, to about 0.003."""
    slope = math.sqrt((1 - correlation) / (1 + correlation))
    angle = math.atan(slope)
    return angle / math.pi * math.exp(-0.5 * z * z * slope / angle)


@kernel
def _beyond(tail: float) -> float:
    """Returns the z with Φ(−z) = tail, by Newton's method on ln Φ, which is concave."""
    z = math.sqrt(-2 * math.log(tail))
    for _ in range(6):
        z += math.log(cdf(-z) / tail) * cdf(-z) / density(z)
    return z


@inner_kernel
def _largest_of(draws: int, quantile: float) -> float:
    """Returns that quantile of the largest of so many standard normal draws."""
    return _beyond(-math.expm1(math.log(quantile) / draws))


@kernel
def factor_of(
    acks: int, nacks: int, offset: float, mean: float, variance: float
) -> tuple[float, float]:
    """Returns the Gaussian factor (precision, shift) on x ~ N(mean, variance).

    The margin is offset + x. It matches moments, as expectation propagation does (Minka, 2001).
    """
    total, sign = acks + nacks, 1 if acks > nacks else -1
    if acks and nacks:  # The share pins the margin down, as tightly as Fisher information says.
        rarer = min(acks, nacks) / total
        margin = sign * _beyond(rarer)
        precision = total * density(margin) ** 2 / (rarer * (1 - rarer))
        return precision, precision * (margin - offset)
    # All alike: the margin beat the worst of that many draws, which is nearly normal too.
    worst, noise = 0.0, 1.0
    if total > 1:
        low, high = _largest_of(total, 1 - _ONE_SIGMA), _largest_of(total, _ONE_SIGMA)
        worst, noise = (low + high) / 2, ((high - low) / 2) ** 2
    spread = math.sqrt(noise + variance)
    z = max(-8.0, (sign * (mean + offset) - worst) / spread)
    hazard = density(z) / cdf(z)
    pull, shrink = sign * hazard / spread, hazard * (z + hazard) / (noise + variance)
    return shrink / (1 - shrink * variance), (pull + shrink * mean) / (1 - shrink * variance)
