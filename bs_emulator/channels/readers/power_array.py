"""An array of powers by beam, such as DeepSense's and mMobile's."""

from collections.abc import Iterator, Sequence

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.files.units import UNITS
from bs_emulator.channels.readers.axes import NamedArray
from bs_emulator.channels.source import MeasuredSource
from bs_emulator.settings import Channels
from shared.errors import InputError
from shared.limits import MAX_LEVEL_DB


class PowerArray(MeasuredSource):
    options: tuple[str, ...] = ("variable", "axes", "unit")

    def __init__(self, named: NamedArray, channels: Channels, kind: str = "beam powers") -> None:
        self._named, self._path = named, named.array.path
        if named.array.is_complex:
            raise InputError(
                f"a beam axis holds powers, but the array in {self._path} is complex; save its "
                "squared magnitudes and use --unit linear, or choose another with --variable"
            )
        if channels.unit is None:
            raise InputError(f"the powers in {self._path} need a unit: add {UNITS}")
        super().__init__(kind, named.length("ue"), named.length("station"))
        self._play_evenly(named.length("time"), channels)
        if self.steps > 1 and "slots_per_sweep" not in channels.model_fields_set:
            self.note(
                f"The file has no times, so a sweep lasts {channels.slots_per_sweep} slots, which "
                "--slots-per-sweep sets."
            )
        self.unit, self._beams = channels.unit, [named.length("beam")] * len(self.stations)

    def reached(self, stations: Sequence[int]) -> Iterator[Array]:
        silence = 0 if self.unit == "linear" else -MAX_LEVEL_DB
        yield self._named.ues_where(lambda powers: powers > np.float64(silence), stations)

    def _levels_db(self, ues: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            powers = self._named.take(ues)[..., 0].astype(float)
            if gaps := int(np.isnan(powers).sum()):
                self.note(f"{gaps:,} powers are NaN, which is read as no signal.")
            if self.unit != "linear":
                return list(powers)
            if (powers < 0).any():
                raise InputError(
                    f"{self._path} holds {np.nanmin(powers):g}, but a linear power is never "
                    "negative; use --unit db or dbm, or write 0 for no signal"
                )
            return list(10 * np.log10(powers))
