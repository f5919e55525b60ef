"""Runs a user's `module:Class` rate control where a built-in one would run."""

from typing import Any

from bs_emulator.rate_control.checked import checked_index
from shared.errors import InputError
from shared.plugins import call_plugin, load_callable


class Plugin:
    """Checks each MCS before it can reach a radio. `report` and `restart` are optional."""

    def __init__(self, name: str, **keywords: Any) -> None:
        self._name, self._keywords = name, keywords
        self._class, self._top_mcs = load_callable(name), len(keywords["rates"]) - 1
        self._begin(0)
        if not (hasattr(self._user, "select") and hasattr(self._user, "update")):
            raise InputError(f"{name} needs the methods select(slot) and update(slot, mcs, ack)")

    def _begin(self, slot: int) -> None:
        self._user, self._first_slot = call_plugin(self._name, self._class, **self._keywords), slot

    def report(self, slot: int, snr_db: float) -> None:
        if slot >= self._first_slot and hasattr(self._user, "report"):
            call_plugin(self._name, self._user.report, slot, snr_db)

    def select(self, slot: int) -> int:
        mcs = call_plugin(self._name, self._user.select, slot)
        return checked_index(f"the MCS that {self._name} selected", mcs, self._top_mcs)

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        if slot >= self._first_slot:
            call_plugin(self._name, self._user.update, slot, mcs, ack)

    def restart(self, slot: int, mcs: int) -> None:
        """A class that cannot be told of the new beam is made anew for it."""
        if hasattr(self._user, "restart"):
            call_plugin(self._name, self._user.restart, slot, mcs)
        else:
            self._begin(slot)
