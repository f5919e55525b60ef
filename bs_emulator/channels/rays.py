"""What ray-traced channels share: the sum over rays, and the traced points as landmarks."""

from typing import NamedTuple

import numpy as np

from bs_emulator.air.beams import Array, sum_paths
from bs_emulator.channels.source import VectorSource
from bs_emulator.settings import RadioModel
from shared.errors import InputError

_FARTHEST_LANDMARK_M = 100


class Rays(NamedTuple):
    """Each field is [link, ray]. A gain of NaN is no ray. Angles are those of departure."""

    gain_db: Array
    phase_deg: Array
    azimuth_deg: Array
    zenith_deg: Array


class RaySource(VectorSource):
    options: tuple[str, ...] = ("paths",)

    def __init__(self, kind: str, ue_count: int, station_count: int, paths: int | None) -> None:
        used = "all paths" if paths is None else f"the strongest {paths} of each link's paths"
        super().__init__(f"{kind}, {used}", ue_count, station_count)
        self._paths = paths

    def _sum(self, rays: Rays, radio: RadioModel) -> Array:
        """Returns [link, antenna]."""
        strongest = np.argsort(-rays.gain_db, axis=1, kind="stable")[:, : self._paths]  # NaN last
        gain_db, *degrees = (np.take_along_axis(array, strongest, axis=1) for array in rays)
        padding = np.isnan(gain_db)
        phase, azimuth, zenith = np.radians(np.where(padding, 0, degrees))
        gains = np.where(padding, 0, 10 ** (gain_db / 20)) * np.exp(1j * phase)
        return sum_paths(gains, np.sin(zenith) * np.sin(azimuth), np.cos(zenith), radio)

    def landmarks(self, spots: Array, station: int, radio: RadioModel) -> tuple[Array, Array]:
        from scipy.spatial import KDTree

        positions = self.ue_positions()
        (known,) = np.nonzero(np.isfinite(positions).all(axis=1))
        distance_m, nearest = KDTree(positions[known, :2]).query(spots[:, :2])
        if distance_m.max() > _FARTHEST_LANDMARK_M:
            x, y = spots[distance_m.argmax(), :2]
            raise InputError(
                f"a path passes ({x:.0f}, {y:.0f}), {distance_m.max():,.0f} m from the nearest "
                f"traced point; keep within {_FARTHEST_LANDMARK_M} m of one"
            )
        return positions[known[nearest]], self.vectors(known[nearest], station, radio)[0]
