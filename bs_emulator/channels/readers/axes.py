"""An array with named axes, of which only the chosen UEs are read."""

from collections.abc import Callable, Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.stored import Stored
from shared import limits
from shared.errors import InputError, suggestion

_AXES = ("time", "ue", "station", "beam", "antenna", "rx_antenna", "subcarrier", "path")


def parse_axes(text: str) -> list[str]:
    names = [name.strip().lower().replace("-", "_").removesuffix("s") for name in text.split(",")]
    for name in names:
        if name not in _AXES:
            raise InputError(f"--axes has no {name!r}; {suggestion(name, _AXES)}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice")
    if ("beam" in names) == ("antenna" in names):
        raise InputError("--axes needs either antenna, for complex gains, or beam, for powers")
    if "beam" in names and "path" in names:
        raise InputError("--axes cannot have both beam and path: powers have no phase to sum by")
    return names


def places_of(names: list[str], shape: tuple[int, ...]) -> dict[str, int] | None:
    """Returns each named axis's number, if the names fit. Axes of length 1 may all be left out."""
    long = [axis for axis, size in enumerate(shape) if size != 1]
    axes = range(len(shape)) if len(names) == len(shape) else long
    return dict(zip(names, axes, strict=True)) if len(axes) == len(names) else None


class NamedArray:
    def __init__(self, array: Stored, names: list[str]) -> None:
        places = places_of(names, array.shape)
        if places is None:
            raise InputError(
                f"--axes names {len(names)} axes, but the array in {array.path} has the shape "
                f"{array.shape}; name each in order, or each that is longer than 1"
            )
        self.array, self.places = array, places
        for name, most in (("station", limits.MAX_STATIONS), ("beam", limits.MAX_BEAMS)):
            if self.length(name) > most:
                raise InputError(
                    f"with those --axes, {array.path} has {self.length(name):,} {name}s, over the "
                    f"limit of {most:,}; its shape is {array.shape}"
                )

    def length(self, name: str) -> int:
        return self.array.shape[self.places[name]] if name in self.places else 1

    def _picks(self, **chosen: Sequence[int] | Array) -> dict[int, Array]:
        chosen |= {"rx_antenna": [0], "subcarrier": [self.length("subcarrier") // 2]}
        return {self.places[n]: np.asarray(chosen[n]) for n in chosen if n in self.places}

    def take(self, ues: Array) -> Array:
        """Returns [station, time, UE, beam or antenna, path]."""
        order = ["station", "time", "ue", "beam" if "beam" in self.places else "antenna", "path"]
        taken = self.array.take(self._picks(ue=ues))
        named = [self.places[name] for name in order if name in self.places]
        shape = [taken.shape[self.places[name]] if name in self.places else 1 for name in order]
        return np.moveaxis(taken, named, range(len(named))).reshape(shape)

    def ues_where(self, holds: Callable[[Array], Array], stations: Sequence[int]) -> Array:
        if "ue" not in self.places:
            return np.arange(1)
        return self.array.where_any(self.places["ue"], holds, self._picks(station=stations))
