"""Lays a log's times out as steps, and says how many slots each lasts."""

import math

import numpy as np

from bs_emulator.air.beams import Array
from bs_emulator.channels.logs.layout import Layout
from bs_emulator.channels.logs.timeline import Cadence
from bs_emulator.settings import Channels

_MOST_SLOTS = 10**15
# While a UE logs nothing at all, as between bursts of packets, nothing says that a cell is gone.
# So it takes this many usual gaps, and at least a second, until the UE counts as silent.
_PAUSE_GAPS = 10


class Pace:
    def __init__(
        self, layout: Layout, times: set[float], gaps: dict[str, float], unit_s: float | None
    ) -> None:
        """`gaps` has each UE's usual one. `unit_s` is that of the times, if it is known."""
        self._layout, self._gaps, self._unit_s = layout, gaps, unit_s
        self._is_by_slot = layout.time_format == "slot"
        logged = np.array(sorted(times))
        self._last_gap = float(np.median(np.diff(logged))) if len(logged) > 1 else 1
        self._usual_gap = float(np.median([*gaps.values()])) if gaps else self._last_gap
        # If nothing is measured twice, the whole log is one sweep.
        self._unknown_gap = self._usual_gap if gaps else 2 * float(np.ptp(logged)) or 1
        pause = max(self.cadence(ue).pause for ue in gaps or [""])
        self._silences = logged[:-1][np.diff(logged) > pause] + pause
        self.times: Array = np.union1d(logged, self._silences)

    def cadence(self, ue: str) -> Cadence:
        gap = self._gaps.get(ue, self._unknown_gap)
        # A pair of beams that was not heard again must not outbid those that were.
        is_whole = bool(self._layout.sweep_ids or self._layout.roles["rx_beam"])
        if self._is_by_slot:  # Such a table is a script, whose values hold until they are changed.
            return Cadence(gap if is_whole else math.inf, math.inf, is_whole)
        second = 1 / self._unit_s if self._unit_s else 0
        return Cadence(gap, max(_PAUSE_GAPS * gap, second), is_whole)

    def _slots_per_unit(self, channels: Channels, slot_ms: float) -> float:
        if self._is_by_slot:
            return 1
        if self._unit_s and "slots_per_sweep" not in channels.model_fields_set:
            return 1000 * self._unit_s / slot_ms
        return channels.slots_per_sweep / self._usual_gap

    def starts(self, channels: Channels, slot_ms: float) -> list[int]:
        """Returns the slots before each step, and last the length of the loop.

        A slot has what was last measured when it began, so a step may last no slot at all.
        """
        with np.errstate(all="ignore"):
            since = np.append(self.times, self.times[-1] + self._last_gap) - self.times[0]
            slots = np.fmin(since[1:] * self._slots_per_unit(channels, slot_ms), _MOST_SLOTS)
        # Times since 1970 are exact only to about a microsecond.
        *starts, end = np.ceil(slots.round(2)).astype(int).tolist()
        return [0, *starts, max(end, max(starts, default=0) + 1)]

    def notes(self, channels: Channels, slot_ms: float) -> list[str]:
        if len(self.times) == 1 or self._is_by_slot:
            return []
        found = []
        if self._silences.size:
            found.append(f"Long pauses in the log have no signal. It has {self._silences.size:,}.")
        lasts = f"a sweep lasts {channels.slots_per_sweep:,} slots, which --slots-per-sweep sets"
        if not self._layout.roles["time"]:
            return [*found, f"There is no time column, so the rows play in order, and {lasts}."]
        if not self._unit_s:
            cure = "For the recorded speed, add --time-format s, or ms, us, ns or days."
            return [*found, f"The times have no unit, so {lasts}. {cure}"]
        slots = f"{round(1000 * self._usual_gap * self._unit_s / slot_ms, 3):,.10g}"
        if "slots_per_sweep" in channels.model_fields_set:
            return [*found, f"Here {lasts}. At the recorded speed it would last {slots}."]
        return [
            *found,
            f"The log plays at its recorded speed, with a sweep every {slots} slots of "
            f"{slot_ms:g} ms; --slots-per-sweep changes that.",
        ]
