"""Learns a UE's error curve: how wide fading makes it, and how much of that a count shares."""

import math

from controller.policies.pooled.probit import ack_then_nack
from controller.records import Array
from shared.kernels.jit import inner_kernel
from shared.kernels.normal import cdf, density

WIDEST_DB, _MOST_SHARED = 20.0, 0.98
_LATE_STEP_SHARE, _STEEPEST = 0.1, 3.0


@inner_kernel
def fit_curve(
    held: Array, common: Array, result: Array, of_ack: float, z: float, spread: float, rows: int
) -> None:
    """Takes one gradient step, from the forecast of the UE's `rows`-th result."""
    total = result["sent"]
    share, curve_share = result["acks"] / total, held["width"] ** 2 / spread
    if total > 1:  # The more its transmissions have in common, the more a count's share strays.
        expected = ack_then_nack(z, 1 - (1 - held["shared"]) * curve_share)
        # Counting unlike pairs would do, but would take a forecast that is a little low for a
        # shared fade, which lowers the next forecast. The square is blind to such an error.
        chance = cdf(z)
        seen = (chance * (1 - chance) - (share - chance) ** 2) * total / (total - 1)
        odds = held["shared"] / (1 - held["shared"])
        odds *= math.exp(common["shared_step"] * (expected - seen))
        held["shared"] = min(_MOST_SHARED, max(common["shared_fade"], odds / (1 + odds)))
    by_z = density(z) * (share - of_ack) / (of_ack * (1 - of_ack))
    by_width = -by_z * z * (curve_share + common["width_boost"] * (1 - curve_share))
    step = common["width_step"] * (_LATE_STEP_SHARE + 1 / (1 + rows / common["width_patience"]))
    width = held["width"] * math.exp(step * min(_STEEPEST, by_width))
    # Counts that are all or nothing show a steep curve, whatever fading there is.
    least = common["least_width"] * math.sqrt(1 - held["shared"])
    held["width"] = min(WIDEST_DB, max(least, width))
