"""Which UEs have traffic, where each may be served, and what it needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import ValidationError

from controller.ledger.events import UeSetting
from controller.ledger.layout import Layout
from controller.records import NEED, Array
from shared.errors import ApiError, explain, listing
from shared.network import Need
from shared.ues import Allowed, UeChange, UeContext, settings_in


@dataclass
class Roster:
    """It goes by ids, so it outlives a change of network."""

    inactive: set[str] = field(default_factory=set)
    allowed: dict[str, Allowed] = field(default_factory=dict)
    joined: list[str] = field(default_factory=list)
    needs: dict[str, tuple[float | None, float]] = field(default_factory=dict)  # target and weight
    context: dict[str, UeContext] = field(default_factory=dict)

    def setting_of(self, ue: str) -> UeSetting:
        need, is_active = self.needs.get(ue, (None, 1.0)), ue not in self.inactive
        return UeSetting(ue, is_active, self.allowed.get(ue), *need, self.context.get(ue))

    def take(self, setting: UeSetting) -> None:
        (self.inactive.discard if setting.active else self.inactive.add)(setting.ue)
        self.allowed.pop(setting.ue, None)
        if setting.allowed is not None:
            self.allowed[setting.ue] = setting.allowed
        self.needs.pop(setting.ue, None)
        if setting.target or setting.weight != 1:
            self.needs[setting.ue] = setting.target or None, setting.weight
        self.context.pop(setting.ue, None)
        if setting.context:
            self.context[setting.ue] = setting.context

    def follow(self, needs: Mapping[str, Need], before: Mapping[str, Need]) -> None:
        """Takes a new network's needs. Those that it only repeats undo no change made since."""
        for ue in {**before, **needs}:
            if (need := needs.get(ue, Need())) != before.get(ue, Need()):
                self.take(self.setting_of(ue)._replace(target=need.target, weight=need.weight))

    def keep(self, ues: Collection[str]) -> None:
        self.inactive = {ue for ue in self.inactive if ue in ues}
        self.allowed = {ue: allowed for ue, allowed in self.allowed.items() if ue in ues}
        self.needs = {ue: need for ue, need in self.needs.items() if ue in ues}
        self.context = {ue: context for ue, context in self.context.items() if ue in ues}
        self.joined = [ue for ue in self.joined if ue in ues]

    def active(self, layout: Layout) -> Array:
        """Returns bool [UE]."""
        active = np.ones(len(layout.ues), np.bool_)
        active[[layout.ue_index[ue] for ue in self.inactive]] = False
        return active

    def needs_of(self, layout: Layout, ues: Array) -> Array | None:
        """Returns NEED [n] for those UEs, or None if no UE has any."""
        if not self.needs:
            return None
        settings = (self.setting_of(layout.ues[ue]) for ue in ues.tolist())
        return np.array([(each.target or 0, each.weight) for each in settings], NEED)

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
            _check_allowed(layout, change.allowed or {}, f"ues.{index}.allowed")
            said = {k: v for k, v in settings_in(change).items() if k in UeSetting._fields}
            setting = (settings.get(ue) or self.setting_of(ue))._replace(**said)
            settings[ue] = setting._replace(weight=setting.weight or 1.0)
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
