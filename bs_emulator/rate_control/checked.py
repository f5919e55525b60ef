"""A rate control as users hold it: each argument is checked before anything changes."""

from collections import deque
from operator import index
from typing import TYPE_CHECKING, Any

from shared.errors import InputError
from shared.limits import MAX_LEVEL_DB, MAX_SLOT, RESULT_WINDOW
from shared.spellings import plain, whole

if TYPE_CHECKING:
    from bs_emulator.rate_control import RateControl


def checked_index(name: str, given: Any, most: int) -> int:
    if type(given) is int and 0 <= given <= most:
        return given
    value = whole(given)
    if isinstance(value, bool) or not (hasattr(value, "__index__") and 0 <= value <= most):
        bounds = "0 or more" if most == MAX_SLOT else f"from 0 to {most}"
        raise InputError(f"{name} is {given!r}; it must be a whole number, {bounds}")
    return index(value)


class Checked:
    """It is a `satcts.RateControl`, where the methods are described."""

    def __init__(self, link: "RateControl", rates: int) -> None:
        self._link, self._top_mcs = link, rates - 1
        self._sent: deque[int] = deque()  # the latest slots that were selected for
        self._unanswered: set[int] = set()  # of those
        self._forgotten = -1  # the last slot that has left them

    def _present(self, slot: int) -> int:
        slot = checked_index("slot", slot, MAX_SLOT)
        if self._sent and slot < self._sent[-1]:
            cure = "slots must count on, and never wrap"
            raise InputError(f"slot {slot} comes before slot {self._sent[-1]}; {cure}")
        return slot

    def report(self, slot: int, snr_db: float) -> None:
        slot, level = checked_index("slot", slot, MAX_SLOT), plain(snr_db)
        if type(level) not in (int, float) or not abs(level) <= MAX_LEVEL_DB:
            cure = "if nothing was measured, do not report"
            raise InputError(f"snr_db is {snr_db!r}; it must be within ±{MAX_LEVEL_DB} dB; {cure}")
        self._link.report(slot, float(level))

    def select(self, slot: int) -> int:
        mcs, sent = self._link.select(slot := self._present(slot)), self._sent
        self._unanswered.add(slot)
        if not sent or slot > sent[-1]:
            sent.append(slot)
            if len(sent) > RESULT_WINDOW:
                self._forgotten = sent.popleft()
                self._unanswered.discard(self._forgotten)
        return mcs

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        slot, mcs = checked_index("slot", slot, MAX_SLOT), checked_index("mcs", mcs, self._top_mcs)
        if type(ack) is not bool and whole(ack) not in (0, 1):
            raise InputError(f"ack is {ack!r}; it must be True or False")
        if slot in self._unanswered:
            self._link.update(slot, mcs, bool(ack))
            self._unanswered.remove(slot)
        elif slot in self._sent:
            raise InputError(f"slot {slot} has had its result; give only a first transmission's")
        elif slot > self._forgotten:
            raise InputError(f"nothing was sent in slot {slot}: select({slot}) was never called")

    def restart(self, slot: int, mcs: int) -> None:
        self._link.restart(self._present(slot), checked_index("mcs", mcs, self._top_mcs))
