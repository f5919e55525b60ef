"""Our own layout of a trace: snr_db[step, UE, station, beam], with what to make of it."""

from bs_emulator.channels.files.arrays import Arrays
from bs_emulator.channels.readers.axes import NamedArray
from bs_emulator.channels.readers.power_array import PowerArray
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError

LEVELS = "snr_db"
_CODEBOOKS = ("line", "grid", "unordered")


def _whole_number(arrays: Arrays, name: str) -> int | None:
    if (value := arrays.number(name)) is None:
        return None
    if not 1 <= value < 2**53 or value % 1:
        raise InputError(f"{name} in {arrays.path} must be one whole number, 1 or more")
    return int(value)


class Trace(PowerArray):
    def __init__(self, arrays: Arrays, channels: Channels) -> None:
        if channels.unit not in (None, "db"):
            raise InputError(f"{LEVELS} in {arrays.path} is in dB, but --unit says {channels.unit}")
        own: dict[str, object] = {"unit": "db", "interpolate": channels.interpolate is not False}
        slots = _whole_number(arrays, "slots_per_step")
        if slots and "slots_per_sweep" not in channels.model_fields_set:
            own["slots_per_sweep"] = slots
        named = NamedArray(arrays[LEVELS], ["time", "ue", "station", "beam"])
        super().__init__(named, channels.model_copy(update=own), "a trace of SNRs")
        codebook = (arrays.text("codebook") or "line").strip().lower()
        if codebook not in _CODEBOOKS:
            raise InputError(f"codebook in {arrays.path} must be one of {', '.join(_CODEBOOKS)}")
        self._geometry = {"codebook": codebook, "columns": _whole_number(arrays, "columns")}

    def geometry(self, radio: RadioModel) -> dict[str, object]:
        return dict(self._geometry)
