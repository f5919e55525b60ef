"""Jain's fairness index."""

from collections.abc import Sequence


def jain_index(shares: Sequence[float]) -> float:
    """Returns (Σx)² / (M·Σx²). With nothing delivered to anyone it is the lowest value, 1/M."""
    squares = sum(share * share for share in shares)
    return (sum(shares) ** 2 / squares if squares else 1) / len(shares)
