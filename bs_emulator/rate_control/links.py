"""A station's rate control: a link for each UE, on the beam that the controller gave it."""

from dataclasses import dataclass

from msgspec import Struct

from bs_emulator.rate_control import RateControl, new_link
from shared.limits import MAX_UES
from shared.plugins import load_callable
from shared.rates import cqi_levels_db

# A UE that was not served for so many transmissions may have been at another station.
_LONGEST_PAUSE = 100


class LinkSettings(Struct, frozen=True):
    """It is what rate control needs to know of the network."""

    rates: tuple[float, ...] = ()
    bler_target: float | None = None
    seed: int = 1


@dataclass(slots=True)
class _Link:
    control: RateControl
    settings: LinkSettings
    made_slot: int
    beam: int = -1
    beam_slot: int = 0  # the first on that beam
    last_slot: int = 0


def prepare(name: str) -> None:
    """Refuses a wrong name, and loads the code, so that no compiling falls inside a slot."""
    if ":" in name:
        load_callable(name)
        return
    toy = new_link(name, [1.0], None, 1)
    toy.restart(0, 0)
    toy.report(0, 0.0)
    toy.update(0, toy.select(0), True)


class Links:
    """Slots count transmissions, and never go back. Any thread may replace `settings`."""

    def __init__(self, name: str, **parameters: float) -> None:
        prepare(name)
        self.settings, self._parameters = LinkSettings(), parameters
        self._name, self._links = name, dict[str, _Link]()

    def _new_link(self, ue: str, slot: int, settings: LinkSettings) -> _Link:
        self._links.pop(ue, None)
        if len(self._links) >= MAX_UES:
            del self._links[min(self._links, key=lambda other: self._links[other].last_slot)]
        rates, target, seed = settings.rates, settings.bler_target, settings.seed
        control = new_link(self._name, rates, target, seed, **self._parameters)
        return self._links.setdefault(ue, _Link(control, settings, slot))

    def select(self, ue: str, slot: int, beam: int, assigned_mcs: int) -> int:
        """A link's first transmission on a beam has the controller's MCS."""
        link, settings = self._links.get(ue), self.settings
        if assigned_mcs >= len(settings.rates):  # The network's rates are not known yet.
            return assigned_mcs
        if link is None or (link.settings is not settings and link.settings != settings):
            link = self._new_link(ue, slot, settings)
        is_new = beam != link.beam or slot - link.last_slot > _LONGEST_PAUSE
        if is_new:
            link.beam, link.beam_slot = beam, slot
            link.control.restart(slot, assigned_mcs)
        mcs, link.last_slot = link.control.select(slot), slot
        return assigned_mcs if is_new else mcs

    def update(self, ue: str, slot: int, mcs: int, ack: bool) -> None:
        link = self._links.get(ue)
        if link and slot >= link.made_slot and mcs < len(link.settings.rates):
            link.control.update(slot, mcs, ack)

    def report(self, ue: str, slot: int, beam: int, level_db: float) -> None:
        """A report counts only if it is of the beam in use."""
        link = self._links.get(ue)
        if link and beam == link.beam and slot >= link.beam_slot:
            link.control.report(slot, level_db)

    def report_cqi(self, ue: str, slot: int, beam: int, cqi: int) -> None:
        if levels_db := cqi_levels_db(self.settings.rates):
            self.report(ue, slot, beam, levels_db[cqi])
