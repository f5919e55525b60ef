"""Channels generated from positions, by the paper's equation 1."""

import math

import numpy as np

from bs_emulator.air.beams import Array, sum_paths
from bs_emulator.channels.source import VectorSource
from bs_emulator.settings import Generator, RadioModel

_HANDSET_M, _MAST_M, _MARGIN_M = 1.5, 20.0, 50.0
_SHADOWING_DB, _REFLECTION_LOSS_DB = 6.0, 10.0


def _in_3d(points: list[list[float]], height_m: float) -> Array:
    return np.array([[*point, height_m][:3] for point in points])


class SalehValenzuela(VectorSource):
    """Generates h = √(N/L) · Σ β·a(cos θ), with a of unit norm and the array along y.

    The first path is direct: free-space loss to 1 m, then the path-loss exponent, with
    log-normal shadowing. The others leave at random angles, Rayleigh-faded and 10 dB weaker.
    """

    # About the distance over which shadowing changes in a street.
    landmark_spacing_m = 10.0

    def __init__(self, settings: Generator) -> None:
        self._settings = settings
        self._sites = _in_3d(settings.stations, _MAST_M)
        if isinstance(settings.ues, int):
            low, high = self._sites[:, :2].min(0) - _MARGIN_M, self._sites[:, :2].max(0) + _MARGIN_M
            spots = np.random.default_rng(settings.seed).uniform(low, high, (settings.ues, 2))
            self._ues = _in_3d(spots.tolist(), _HANDSET_M)
        else:
            self._ues = _in_3d(settings.ues, _HANDSET_M)
        description = f"Saleh–Valenzuela, {settings.paths} paths a link"
        super().__init__(description, len(self._ues), len(self._sites))

    def ue_positions(self) -> Array:
        return self._ues

    def station_position(self, station: int) -> Array:
        position: Array = self._sites[station]
        return position

    def _paths(self, spot: Array, station: int, key: list[int]) -> tuple[Array, Array, Array]:
        settings = self._settings
        rng = np.random.default_rng([settings.seed, *key])
        offset = spot - self._sites[station]
        distance_m = max(1.0, float(np.linalg.norm(offset)))
        loss_db = 32.45 + 20 * math.log10(settings.frequency_ghz) + rng.normal(0, _SHADOWING_DB)
        loss_db += 10 * settings.path_loss_exponent * math.log10(distance_m)
        gains = rng.normal(size=settings.paths) + 1j * rng.normal(size=settings.paths)
        gains *= 10 ** (-_REFLECTION_LOSS_DB / 20) / math.sqrt(2)
        gains[0] /= abs(gains[0])
        along = np.cos(rng.uniform(0, np.pi, settings.paths))
        up = np.sqrt(1 - along**2) * rng.uniform(-0.6, 0.3, settings.paths)
        along[0], up[0] = offset[1:] / distance_m
        return gains * 10 ** (-loss_db / 20) / math.sqrt(settings.paths), along, up

    def _at(self, spots: Array, station: int, keys: list[list[int]], radio: RadioModel) -> Array:
        paths = (self._paths(spot, station, key) for spot, key in zip(spots, keys, strict=True))
        gains, along, up = map(np.array, zip(*paths, strict=True))
        return sum_paths(gains, along, up, radio)

    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        keys = [[int(ue), station, 1] for ue in ues]
        return self._at(self._ues[ues], station, keys, radio)[None]

    def landmarks(self, spots: Array, station: int, radio: RadioModel) -> tuple[Array, Array]:
        """Each has its own shadowing and reflections, which depend on its place alone."""
        metres = spots[:, :2].round().astype(np.int64) % 2**32
        keys = [[*place, station, 2] for place in metres.tolist()]
        return spots, self._at(spots, station, keys, radio) * 10 ** (self.offset_db / 20)
