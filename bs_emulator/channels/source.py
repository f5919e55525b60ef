"""What every kind of channel file offers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array, StationLinks, SweepLinks, VectorLinks, beam_snr
from bs_emulator.channels.files.cells import same_id
from bs_emulator.channels.files.sizes import check_numbers
from bs_emulator.settings import Channels, RadioModel, Unit
from shared.errors import InputError, listing
from shared.limits import MAX_LEVEL_DB

_MOST_STEPS = 10_000_000
NO_MOVES = "a move needs channels with positions: a still DeepMIMO scenario, or generated ones"
TABLE_OPTIONS = ("columns", "time_format", "no_value", "where", "sheet", "each_file")


def _find(name: str, names: list[str]) -> int | None:
    if name in names:
        return names.index(name)
    return next((at for at, known in enumerate(names) if same_id(known) == same_id(name)), None)


class Source(ABC):
    """Knows its UEs, stations and steps at once, and reads only the UEs asked for."""

    # Which of the options that are not for all channels mean something to it.
    options: tuple[str, ...] = ()
    needs_tables_extra = False
    # The likely causes of SNRs that make no sense.
    if_too_strong = "Check that the file's gains include the path loss."
    if_too_weak = "Choose other UEs, or raise power_dbm in a scenario."
    # How far apart a moving UE's landmarks are looked for.
    landmark_spacing_m = 1.0

    def __init__(self, description: str, ue_count: int, station_count: int) -> None:
        self.description, self.ue_count = description, ue_count
        self.stations = [f"bs{index + 1}" for index in range(station_count)]
        # What the file calls its stations and beams, where that is something else.
        self.station_names: dict[str, str] = {}
        self.beam_ids: list[str] | None = None
        self.beside: list[Path] = []  # what it reads that may lie outside the path it was given
        self.offset_db = 0.0
        self.notes: list[str] = []
        self._names: list[str] | None = None
        self._starts, self._interpolate = [0, 1], False

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def _play(self, starts: Sequence[int], interpolate: bool | None, noun: str = "steps") -> None:
        """`starts` are the slots before each step, and last the length of the loop."""
        if len(starts) > _MOST_STEPS:
            raise InputError(f"the channels have over {_MOST_STEPS:,} steps; save a part of them")
        self._starts, self._interpolate = list(starts), bool(interpolate)
        if self.steps > 1:
            self.description += f", {self.steps} {noun} in a loop of {starts[-1]} slots"

    def _play_evenly(self, steps: int, channels: Channels) -> None:
        slots = channels.slots_per_sweep
        self._play(range(0, (steps + 1) * slots, slots), channels.interpolate)

    @property
    def steps(self) -> int:
        return len(self._starts) - 1

    def ue_id(self, index: int) -> str:
        return self._names[index] if self._names else f"ue{index + 1}"

    def ue_index(self, ue: str) -> int:
        if self._names:
            if (index := _find(ue, self._names)) is not None:
                return index
        elif re.fullmatch(r"ue[1-9][0-9]*", ue) and int(ue[2:]) <= self.ue_count:
            return int(ue[2:]) - 1
        known = listing(self._names) if self._names else f"ue1 to ue{self.ue_count}"
        raise InputError(f"the channels have no UE {ue!r}; they have {known}")

    def station_index(self, station: str) -> int:
        if (index := _find(station, self.stations)) is None:
            raise InputError(
                f"the channels have no station {station!r}; they have {listing(self.stations)}"
            )
        return index

    def ue_positions(self) -> Array:
        """Metres, [UE, 3]."""
        raise InputError("these channels have no positions; choose UEs by count or by index")

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        """Yields the UEs that have a signal from one of the stations, in rising batches."""
        yield np.arange(self.ue_count)

    def station_position(self, station: int) -> Array:
        raise InputError(NO_MOVES)

    def landmarks(self, spots: Array, station: int, radio: RadioModel) -> tuple[Array, Array]:
        """Returns for each of spots[spot, 3], a position near it and the channel vector there."""
        raise InputError(NO_MOVES)

    def beams(self, station: int, radio: RadioModel) -> int:
        return radio.beams

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        """Returns what a station may declare of its codebook, as keys of a Station."""
        if radio.beam_rows == 1:
            return {}
        return {"codebook": "grid", "columns": radio.beams // radio.beam_rows}

    @abstractmethod
    def snr(self, ues: Array, station: int, radio: RadioModel) -> Array:
        """Returns linear SNRs [step, UE, beam]."""

    def links(self, ues: Array, station: int, radio: RadioModel) -> StationLinks:
        return SweepLinks(self.snr(ues, station, radio), self._starts, self._interpolate)


class VectorSource(Source):
    """Holds channels by antenna, to which the radio model's codebook is applied."""

    _known_for: tuple[list[int], RadioModel] | None = None

    @abstractmethod
    def _vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        """Returns complex channels [step, UE, antenna]."""

    def vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        """Adds the offset. The last UEs' are kept, as they are judged and then used."""
        if self._known_for != (ues.tolist(), radio):
            self._known_for, self._known = (ues.tolist(), radio), dict[int, Array]()
        if station not in self._known:
            self._known[station] = self._checked_vectors(ues, station, radio)
        return np.asarray(self._known[station] * 10 ** (self.offset_db / 20))

    def _checked_vectors(self, ues: Array, station: int, radio: RadioModel) -> Array:
        check_numbers("the channels", self.steps * len(ues) * radio.beams)
        with np.errstate(all="ignore"):
            vectors = self._vectors(ues, station, radio).astype(complex)
            sound = (np.abs(vectors) < 10 ** (MAX_LEVEL_DB / 20)).all(axis=(0, 2))
        if not sound.all():
            raise InputError(
                f"the channel from {self.stations[station]} to {self.ue_id(ues[sound.argmin()])} "
                "holds NaN, infinity or an absurd gain; write zeros for a link with no path"
            )
        if vectors.shape[2] % radio.antenna_rows:
            raise InputError(f"antenna_rows must divide the channels' {vectors.shape[2]} antennas")
        check_numbers("the codebook", vectors.shape[2] * radio.beams)
        return vectors

    def snr(self, ues: Array, station: int, radio: RadioModel) -> Array:
        vectors = self.vectors(ues, station, radio)
        snr, _ = beam_snr(vectors.reshape(-1, vectors.shape[2]), radio)
        return snr.reshape(self.steps, len(ues), -1)

    def links(self, ues: Array, station: int, radio: RadioModel) -> StationLinks:
        if self.steps > 1:
            return super().links(ues, station, radio)
        return VectorLinks(self.vectors(ues, station, radio)[0], radio)


class MeasuredSource(Source):
    """Holds powers by beam."""

    options: tuple[str, ...] = ("variable", "unit")
    unit: Unit
    _beams: list[int]
    _loaded: tuple[list[int], list[Array]] = ([], [])

    @abstractmethod
    def _levels_db(self, ues: Array) -> list[Array]:
        """Returns stations' levels [step, UE, beam], in dB or dBm. NaN and −∞ are no signal."""

    def beams(self, station: int, radio: RadioModel) -> int:
        return self._beams[station]

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        return {}

    def _check_size(self, ues: int) -> None:
        check_numbers("the channels", self.steps * ues * sum(self._beams))

    def snr(self, ues: Array, station: int, radio: RadioModel) -> Array:
        if self._loaded[0] != ues.tolist():  # One pass over the file serves every station.
            self._check_size(len(ues))
            self._loaded = ues.tolist(), self._levels_db(ues)
        levels = self._loaded[1][station].astype(float)
        if (levels > MAX_LEVEL_DB).any():
            raise InputError(
                f"the channels reach {np.nanmax(levels):g} dB; the powers must be in dB, or be "
                "read with --unit linear"
            )
        # Loggers write the likes of −999 for no signal.
        levels[~(levels >= -MAX_LEVEL_DB)] = -np.inf
        levels += self.offset_db - (radio.noise_dbm if self.unit == "dbm" else 0)
        np.power(10, np.divide(levels, 10, out=levels), out=levels)  # They may be gigabytes.
        return levels
