"""A measured trace: snr_db[step, UE, station, beam] in an .npz or .mat file."""

from pathlib import Path

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.source import MeasuredSource
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError
from shared.limits import MAX_LEVEL_DB

_LEVELS = "snr_db"
_CODEBOOKS = ("line", "grid", "unordered")


def is_trace(arrays: dict[str, Array], channels: Channels) -> bool:
    return _LEVELS in arrays and channels.axes is None and channels.variable in (None, _LEVELS)


def _whole_number(path: Path, arrays: dict[str, Array], name: str) -> int | None:
    if name not in arrays:
        return None
    value = arrays[name].ravel()
    if (
        value.size != 1
        or value.dtype.kind not in "iuf"
        or not 1 <= value[0] < 2**53
        or value[0] % 1
    ):
        raise InputError(f"{name} in {path} must be one whole number, 1 or more")
    return int(value[0])


def _checked_levels(path: Path, snr_db: Array) -> Array:
    if snr_db.ndim != 4 or not snr_db.size or snr_db.dtype.kind not in "iuf":
        raise InputError(
            f"{_LEVELS} in {path} is {snr_db.dtype} of shape {snr_db.shape}; a trace is real, with "
            "the axes [step, UE, station, beam], even where one has length 1"
        )
    if (snr_db > MAX_LEVEL_DB).any():
        raise InputError(f"{_LEVELS} in {path} reaches {np.nanmax(snr_db):g}; it must be in dB")
    return snr_db


class Trace(MeasuredSource):
    def __init__(self, path: Path, arrays: dict[str, Array], channels: Channels) -> None:
        snr_db = _checked_levels(path, arrays[_LEVELS])
        steps, ues, stations, _ = snr_db.shape
        slots = _whole_number(path, arrays, "slots_per_step")
        if slots is None or "slots_per_sweep" in channels.model_fields_set:
            slots = channels.slots_per_sweep
        replay = f", {steps} steps in a loop of {steps * slots} slots" * (steps > 1)
        super().__init__("a trace of SNRs" + replay, ues, stations)
        self._snr_db = [snr_db[:, :, station] for station in range(stations)]
        self._starts = [step * slots for step in range(steps + 1)]
        self._interpolate = channels.interpolate is not False
        codebook = "".join(map(str, np.ravel(arrays.get("codebook", "line")))).strip().lower()
        if codebook not in _CODEBOOKS:
            raise InputError(f"codebook in {path} must be one of {', '.join(_CODEBOOKS)}")
        self._geometry = {"codebook": codebook, "columns": _whole_number(path, arrays, "columns")}
        if gaps := int(np.isnan(snr_db).sum()):
            self.notes.append(f"{gaps:,} SNRs are NaN, which is read as no signal.")

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        return dict(self._geometry)
