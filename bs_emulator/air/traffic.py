"""Bursty traffic: which UEs have something to send in a slot."""

from collections.abc import Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.air.fading import stable_hash
from bs_emulator.settings import Traffic

# After so many bursts a UE's pattern repeats, so that any slot can be looked up at once.
_BURSTS = 512


class Bursts:
    """Spells are geometric, and depend only on (seed, UE). Every UE begins busy."""

    def __init__(self, traffic: Traffic, seed: int, ues: Sequence[str]) -> None:
        ending = np.tile([1 / traffic.busy_slots, 1 / traffic.idle_slots], _BURSTS)
        rngs = (np.random.default_rng(stable_hash(seed, ue, "traffic")) for ue in ues)
        ends = np.cumsum([rng.geometric(ending) for rng in rngs], axis=1)
        self._loop = ends[:, -1]
        self._before = np.cumsum(self._loop) - self._loop
        self._ends = (ends + self._before[:, None]).ravel()

    def busy(self, slot: int) -> Array:
        """Returns bool [UE]."""
        spell = np.searchsorted(self._ends, self._before + (slot - 1) % self._loop, side="right")
        busy: Array = spell % 2 == 0
        return busy
