"""Queues a radio's events other than results: changes to UEs, and measurement reports."""

from collections.abc import Iterable
from dataclasses import dataclass

from bs_emulator.radios import RadioOutput
from bs_emulator.station.clock import Clock
from bs_emulator.station.link import MOST_RESULTS, Message
from shared.bodies import FeedbackBody
from shared.limits import MAX_UES
from shared.messages import Measurement
from shared.ues import UeChange, settings_in

# A radio may say how a UE stands in every slot. The repeats restore it if it has been dropped.
_REPEAT_EVERY_S = 2.0
_MOST_REPORTS = 256  # that wait for their turn; older ones are stale


@dataclass
class _Ue:
    standing: UeChange  # all its changes, laid over each other
    change: UeChange  # the last that was sent
    slot: int  # the last in which the radio gave that
    sent_at: float

    @property
    def may_have_left(self) -> bool:
        return bool(self.standing.join) and self.standing.active is False

    def is_repeated_by(self, change: UeChange, slot: int, now: float) -> bool:
        same = settings_in(self.change) == settings_in(change)
        return same and slot - self.slot <= 1 and now < self.sent_at + _REPEAT_EVERY_S


class EventQueue:
    def __init__(self, station: str, clock: Clock) -> None:
        self._station, self._clock, self._slot = station, clock, 0
        self._changes: list[UeChange] = []
        self._ues: dict[str, _Ue] = {}  # the latest to change comes last
        self._untold: set[str] = set()  # those that the controller has forgotten
        # A report is what one call of the radio gave. It replaces an older one of the same beams.
        self._reports: dict[frozenset[object], tuple[int, list[Measurement]]] = {}
        self._reported_slot = 0  # the last that reports were sent for

    def follow(self, slot: int, assigned: Iterable[str]) -> None:
        """Takes the latest slot that the controller has given, and this station's UEs in it.

        A controller that has lost its state is told of the UEs again. Those that may have left
        could fill its network, so they wait until they are active or assigned.
        """
        if slot < self._slot:
            self._untold, self._changes, self._reported_slot = set(self._ues), [], 0
            self._retell(ue for ue, its in reversed(self._ues.items()) if not its.may_have_left)
        if self._untold:
            self._retell(assigned)
        self._slot = slot

    def _retell(self, ues: Iterable[str]) -> None:
        for ue in ues:
            if ue in self._untold and ue in self._ues:
                self._changes.append(self._ues[ue].standing)
            self._untold.discard(ue)

    def add(self, slot: int, output: RadioOutput) -> None:
        now = self._clock.monotonic()
        for change in output.changes:
            if (known := self._ues.get(change.id)) and known.is_repeated_by(change, slot, now):
                known.slot = slot
            else:
                self._queue(change.model_copy(deep=True), slot, now)
        if measurements := output.measurements:
            beams = frozenset((each.ue, each.beam, each.kind) for each in measurements)
            self._reports.pop(beams, None)
            # A radio's slots need not be the controller's.
            undated = [m.model_copy(update={"slot": None}) if m.slot else m for m in measurements]
            self._reports[beams] = self._slot, undated
            if len(self._reports) > _MOST_REPORTS:
                del self._reports[next(iter(self._reports))]

    def _queue(self, change: UeChange, slot: int, now: float) -> None:
        known = self._ues.pop(change.id, None)
        standing = known.standing.model_copy(update=settings_in(change)) if known else change
        self._ues[change.id] = _Ue(standing, change, slot, now)
        if change.id not in self._untold:
            self._changes.append(change)
        elif not self._ues[change.id].may_have_left:
            self._retell([change.id])
        if len(self._ues) > MAX_UES:
            gone = (ue for ue, its in self._ues.items() if its.may_have_left)
            del self._ues[next(gone, next(iter(self._ues)))]

    def take(self) -> list[Message]:
        """Changes go first, so that a UE has joined by the time that it is spoken of."""
        messages: list[Message] = [*self._changes]
        self._changes = []
        # Once a slot, as the controller takes a second level for a slot to be a repeat.
        if self._reports and self._reported_slot != self._slot:
            for slot, measurements in self._reports.values():
                slot = min(max(slot, self._reported_slot + 1), self._slot)
                for start in range(0, len(measurements), MOST_RESULTS):
                    part = tuple(measurements[start : start + MOST_RESULTS])
                    messages.append(FeedbackBody(slot, (), self._station, measurements=part))
            self._reports, self._reported_slot = {}, self._slot
        return messages
