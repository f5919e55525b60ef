"""What every kind of channel file offers."""

import re
from abc import ABC, abstractmethod

import numpy as np

from bs_emulator.air.beams import Array, SmoothSweepLinks, StationLinks, SweepLinks, VectorLinks
from bs_emulator.settings import RadioModel
from shared.errors import InputError, listing

NO_MOVES = "a move needs channels with positions: DeepMIMO's, or generated ones"


class Source(ABC):
    """Knows its UEs and stations at once, and computes links only for those asked for."""

    # How far apart a moving UE's landmarks are looked for.
    landmark_spacing_m = 1.0

    def __init__(self, description: str, ue_count: int, station_count: int) -> None:
        self.description, self.ue_count = description, ue_count
        self.stations = [f"bs{index + 1}" for index in range(station_count)]
        self.notes: list[str] = []
        self._names: list[str] | None = None

    def ue_id(self, index: int) -> str:
        return self._names[index] if self._names else f"ue{index + 1}"

    def ue_index(self, ue: str) -> int:
        if self._names:
            if ue in self._names:
                return self._names.index(ue)
        elif re.fullmatch(r"ue[1-9][0-9]*", ue) and int(ue[2:]) <= self.ue_count:
            return int(ue[2:]) - 1
        known = listing(self._names) if self._names else f"ue1 to ue{self.ue_count}"
        raise InputError(f"the channels have no UE {ue!r}; they have {known}")

    def station_index(self, station: str) -> int:
        if station not in self.stations:
            raise InputError(
                f"the channels have no station {station!r}; they have {listing(self.stations)}"
            )
        return self.stations.index(station)

    def ue_positions(self) -> Array:
        """Metres, [UE, 3]."""
        raise InputError("these channels have no positions; choose UEs by count or by index")

    def covered_ues(self) -> Array:
        """Indices of the UEs that are worth choosing from."""
        return np.arange(self.ue_count)

    def station_position(self, station: int) -> Array:
        raise InputError(NO_MOVES)

    def landmarks(self, spots: Array, station: int, radio: RadioModel) -> tuple[Array, Array]:
        """For each of spots[spot, 3], a position near it and the channel vector there."""
        raise InputError(NO_MOVES)

    def beams(self, station: int, radio: RadioModel) -> int:
        return radio.beams

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        """What a station may declare of its codebook, as keys of a Station."""
        if radio.beam_rows == 1:
            return {}
        return {"codebook": "grid", "columns": radio.beams // radio.beam_rows}

    @abstractmethod
    def links(self, ues: Array, station: int, radio: RadioModel) -> StationLinks: ...


class VectorSource(Source):
    @abstractmethod
    def vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        """Complex channel vectors, [UE, antenna]."""

    def checked_vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors = self.vectors(ues, station, radio).astype(complex)
        if (broken := np.flatnonzero(~np.isfinite(vectors).all(axis=1))).size:
            raise InputError(
                f"the channel from {self.stations[station]} to {self.ue_id(ues[broken[0]])} holds "
                "NaN or infinity; write zeros for a link with no path"
            )
        if vectors.shape[1] % radio.antenna_rows:
            raise InputError(f"antenna_rows must divide the channels' {vectors.shape[1]} antennas")
        return vectors

    def links(self, ues: Array, station: int, radio: RadioModel) -> StationLinks:
        return VectorLinks(self.checked_vectors(ues, station, radio), radio)


class MeasuredSource(Source):
    """Holds SNRs by beam, which it replays in a loop."""

    _snr_db: list[Array]  # by station, [sweep, UE, beam]; NaN is no signal
    _starts: list[int]
    _interpolate: bool

    def beams(self, station: int, radio: RadioModel) -> int:
        return int(self._snr_db[station].shape[2])

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        return {}

    def links(self, ues: Array, station: int, radio: RadioModel) -> StationLinks:
        snr = np.nan_to_num(10 ** (self._snr_db[station][:, ues].astype(float) / 10))
        return (SmoothSweepLinks if self._interpolate else SweepLinks)(snr, self._starts)
