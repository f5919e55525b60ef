"""Whether what was read could come from a radio, and the offset that gives a wanted level."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.source import MeasuredSource, Source
from bs_emulator.settings import Channels, RadioModel
from shared.errors import InputError, listing

# The default radio model gives 100 dB at one metre. The strongest RSRP of NR gives 61.
_MOST_MODELLED_DB, _MOST_MEASURED_DB = 100, 70
_SET_THE_LEVEL = "Set the level with --offset-db or --median-snr-db."


def best_snr_db(
    source: Source, ues: Sequence[str], stations: Sequence[str], radio: RadioModel
) -> Array:
    """Returns [step, UE], on the best beam of any of the stations."""
    rows = np.array([source.ue_index(ue) for ue in ues])
    each = (source.snr(rows, source.station_index(name), radio).max(axis=2) for name in stations)
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(reduce(np.maximum, each)))


def median_db(best_db: Array) -> float:
    """Returns the median over the steps and UEs that have a signal."""
    if not (heard := best_db[np.isfinite(best_db)]).size:
        raise InputError("no chosen UE has a signal, so there is no median SNR to set")
    return float(np.median(heard))


def _runs(ids: list[str]) -> list[str]:
    """Writes 0, 1, 2 and 7 as 0–2 and 7."""
    runs: list[list[str]] = []
    for before, name in zip(["", *ids], ids, strict=False):
        if before.isdecimal() and name.isdecimal() and int(name) == int(before) + 1:
            runs[-1][1:] = [name]
        else:
            runs.append([name])
    return ["–".join(run) for run in runs]


def remarks(source: Source, channels: Channels, radio: RadioModel) -> list[str]:
    """Returns what the radio model makes of a measurement."""
    found, ids = [], source.beam_ids or []
    if ids != [str(beam) for beam in range(len(ids))]:
        found.append(f"Beams 0–{len(ids) - 1} are the file's {listing(_runs(ids), 12)}.")
    if isinstance(source, MeasuredSource):
        if radio.fading == "jitter":
            found.append(
                "Jitter slips to the beams numbered next, which in a measurement need not be "
                "neighbours, least of all across a gap in the ids."
            )
        if source.unit == "dbm" and not channels.levelled:
            found.append(
                f"The SNR is the power over noise of {radio.noise_dbm:.2f} dBm. RSRP is per "
                "subcarrier: for that, add 10·log10(subcarriers) with --offset-db."
            )
    return found


def _why_measured(source: MeasuredSource, peak_db: float, too_strong: bool) -> str:
    if too_strong and source.unit == "dbm":
        return "If the powers are SNRs and not in dBm, use --unit db."
    if source.unit == "db" and too_strong:
        return "If the powers are linear, use --unit linear."
    if source.unit == "db" and peak_db < -20:
        return "If the powers are in dBm, use --unit dbm."
    if source.unit == "db" and 0 <= peak_db < 2:
        return "If the powers are linear, use --unit linear; they often have no absolute level."
    if source.unit == "dbm":
        return "RSRP is per subcarrier, so it understates the SNR."
    return "Measured powers often have no absolute level."


def _why(source: Source, peak_db: float, too_strong: bool) -> str:
    if source.offset_db:
        return f"That includes an offset of {source.offset_db:+.2f} dB."
    if isinstance(source, MeasuredSource):
        return f"{_why_measured(source, peak_db, too_strong)} {_SET_THE_LEVEL}"
    return f"{source.if_too_strong if too_strong else source.if_too_weak} {_SET_THE_LEVEL}"


def doubts(
    source: Source, ues: Sequence[str], best_db: Array, needed_db: float, whole: bool
) -> list[str]:
    """`needed_db` is what the lowest rate needs. Unless `whole`, other stations serve too."""
    peaks_db, found = best_db.max(axis=0), []
    peak_db = float(peaks_db.max())
    nobody = "No UE is in reach" + ("" if whole else " of this station")
    if peak_db == -np.inf:
        return [f"{nobody}: none of those chosen has any signal. Choose others."]
    if peak_db > (_MOST_MEASURED_DB if isinstance(source, MeasuredSource) else _MOST_MODELLED_DB):
        found.append(
            f"{ues[int(peaks_db.argmax())]} has an SNR of {peak_db:.0f} dB, which no radio has. "
            + _why(source, peak_db, too_strong=True)
        )
    if peak_db < needed_db:
        found.append(
            f"{nobody}: the best SNR is {peak_db:.1f} dB, and the lowest rate needs "
            f"{needed_db:.1f} dB. {_why(source, peak_db, too_strong=False)}"
        )
    elif len(weak := np.flatnonzero(peaks_db < needed_db).tolist()) > len(ues) / 2 and whole:
        found.append(
            f"Most UEs are out of reach, under the {needed_db:.1f} dB that the lowest rate needs: "
            f"{listing([ues[ue] for ue in weak], 5)}. {_why(source, peak_db, too_strong=False)}"
        )
    return found
