"""What a radio says besides results, on its way out: changes to UEs, and measurements."""

from bs_emulator.radios import Heard
from bs_emulator.station.link import MOST_RESULTS, Letter
from shared.messages import Measurement
from shared.ues import UeChange


class Notices:
    def __init__(self, station: str) -> None:
        self._station, self._slot = station, 0
        self._changes: list[UeChange] = []
        self._all_changes: dict[str, UeChange] = {}  # by UE, laid over each other
        self._measured: dict[tuple[str, int], Measurement] = {}
        self._measured_slot = 0  # the last that measurements were sent for

    def follow(self, slot: int) -> None:
        """The latest slot that the controller has given."""
        if slot < self._slot:  # It has lost its state.
            self._changes, self._measured_slot = list(self._all_changes.values()), 0
        self._slot = slot

    def add(self, heard: Heard) -> None:
        for change in heard.changes:
            self._changes.append(change := change.model_copy(deep=True))
            given = change.model_dump(exclude_unset=True)
            # Only for `allowed` does None say something.
            said = {key: v for key, v in given.items() if v is not None or key == "allowed"}
            known = self._all_changes.get(change.id, change)
            self._all_changes[change.id] = known.model_copy(update=said)
        for measurement in heard.measurements:
            self._measured[measurement.ue, measurement.beam] = measurement

    def take(self) -> list[Letter]:
        """Changes go first, so that a UE has joined by the time that it is spoken of."""
        letters: list[Letter] = [*self._changes]
        self._changes = []
        # Once a slot, as the controller takes a second level for a slot to be a repeat.
        if self._measured and self._measured_slot != self._slot:
            measured, self._measured = list(self._measured.values()), {}
            slot = self._measured_slot = self._slot
            for start in range(0, len(measured), MOST_RESULTS):
                part = measured[start : start + MOST_RESULTS]
                letters.append(
                    {"slot": slot, "station": self._station, "results": [], "measurements": part}
                )
        return letters
