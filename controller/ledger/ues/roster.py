"""Which UEs have traffic, and where each may be served."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import ValidationError

from controller.ledger.events import UeSetting
from controller.ledger.layout import Layout
from controller.records import Array
from shared.errors import ApiError, explain, listing
from shared.ues import Allowed, UeChange, sets_allowed


@dataclass
class Roster:
    """It goes by ids, so it outlives a change of network."""

    inactive: set[str] = field(default_factory=set)
    allowed: dict[str, Allowed] = field(default_factory=dict)
    joined: list[str] = field(default_factory=list)

    def setting_of(self, ue: str) -> UeSetting:
        return UeSetting(ue, ue not in self.inactive, self.allowed.get(ue))

    def take(self, setting: UeSetting) -> None:
        (self.inactive.discard if setting.active else self.inactive.add)(setting.ue)
        self.allowed.pop(setting.ue, None)
        if setting.allowed is not None:
            self.allowed[setting.ue] = setting.allowed

    def keep(self, ues: Collection[str]) -> None:
        self.inactive = {ue for ue in self.inactive if ue in ues}
        self.allowed = {ue: allowed for ue, allowed in self.allowed.items() if ue in ues}
        self.joined = [ue for ue in self.joined if ue in ues]

    def active(self, layout: Layout) -> Array:
        """Returns bool [UE]."""
        active = np.ones(len(layout.ues), np.bool_)
        active[[layout.ue_index[ue] for ue in self.inactive]] = False
        return active

    def masks(self, layout: Layout, ues: Array) -> Array:
        """Returns bool [UE, beam] for those UEs. What the network has since lost allows nothing."""
        masks = np.ones((len(ues), layout.first_beam[-1]), np.bool_)
        for mask, ue in zip(masks, ues.tolist(), strict=True):
            if (allowed := self.allowed.get(layout.ues[ue])) is None:
                continue
            mask[:] = False
            for name, beams in allowed.items():
                if name in layout.station_index:
                    part = mask[layout.problem.beams_of(layout.station_index[name])]
                    own = slice(None) if beams == "all" else [b for b in beams if b < len(part)]
                    part[own] = True
        return masks

    def check(self, layout: Layout, changes: Sequence[UeChange]) -> list[UeSetting]:
        """Returns the settings that would be new. It changes nothing."""
        settings: dict[str, UeSetting] = {}
        for index, change in enumerate(changes):
            ue = change.id
            if not (change.join or ue in layout.ue_index or ue in settings):
                cure = f'send "join": true to add it, or use one of: {listing(layout.ues, 100)}'
                raise ApiError(404, "unknown_ue", f"ues.{index}.id: unknown ue {ue!r}; {cure}")
            setting = settings.get(ue) or self.setting_of(ue)
            if change.active is not None:
                setting = setting._replace(active=change.active)
            if sets_allowed(change):
                _check_allowed(layout, change.allowed or {}, f"ues.{index}.allowed")
                setting = setting._replace(allowed=change.allowed)
            settings[ue] = setting
        try:
            layout.network_with(settings)
        except ValidationError as error:
            cure = "PUT /network drops UEs that have left"
            raise ApiError(422, "too_many_ues", f"join: {explain(error)}; {cure}") from error
        return [
            setting
            for ue, setting in settings.items()
            if ue not in layout.ue_index or setting != self.setting_of(ue)
        ]


def _check_allowed(layout: Layout, allowed: Allowed, place: str) -> None:
    for name, beams in allowed.items():
        if name not in layout.station_index:
            raise layout.unknown("station", name, place)
        if beams and beams != "all":
            layout.beam_at(layout.station_index[name], max(beams), f"{place}.{name}")
