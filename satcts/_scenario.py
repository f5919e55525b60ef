"""A scenario: one TOML file that describes a run."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from bs_emulator.air.world import World
from bs_emulator.channels import choose_stations, choose_ues, open_source
from bs_emulator.channels.source import Source
from bs_emulator.channels.text import read_text
from bs_emulator.settings import Air, Channels
from shared.errors import InputError, explain, listing, suggestion
from shared.network import Count, Id, Network, Rate, Settings, Station
from shared.rates import listed

_KEYWORDS = {"fading", "errors", "kind", "objective", "codebook", "policy", "sharing", "target"}
_WAYS_TO_CHOOSE_UES = {"ues", "ue_indices", "near"}


def _none(value: Any) -> Any:
    """TOML has no null."""
    return None if value == "none" else value


class NetworkSettings(Settings):
    """`ues` and `stations` default to those of the channels."""

    target: Annotated[Annotated[float, Field(ge=0, le=1e12)] | None, BeforeValidator(_none)] = 8
    rates: Annotated[list[Rate], BeforeValidator(listed)] = Field(default=[6, 8, 12], min_length=1)
    max_ues: Count | None = None
    ues: list[Id] | None = None
    stations: list[Station] | None = None

    @model_validator(mode="before")
    @classmethod
    def _drop_default_target(cls, keys: Any) -> Any:
        """The default of 8 goes with the paper's rates, and means nothing beside a standard's."""
        named = isinstance(keys, dict) and isinstance(keys.get("rates"), str)
        return {"target": None} | keys if named else keys


class Scenario(Air):
    version: Literal[1] = 1
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    channels: Channels = Field(default_factory=Channels)

    @property
    def air(self) -> Air:
        return Air.model_validate({name: getattr(self, name) for name in Air.model_fields})

    def changed(self, **tables: dict[str, Any]) -> Self:
        """A copy with some keys of some tables replaced; a None leaves its key as it is."""
        data = self.model_dump(exclude_unset=True)
        for name, table in tables.items():
            given = {key: value for key, value in table.items() if value is not None}
            displaced = {"generate"} if "path" in given else set()
            if name == "channels" and _WAYS_TO_CHOOSE_UES & set(given):
                displaced |= _WAYS_TO_CHOOSE_UES
            kept = data.get(name) or {}
            data[name] = {key: kept[key] for key in kept if key not in displaced} | given
        try:
            return self.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error)) from error

    def shape(self) -> Network:
        """The network alone. No channel file is opened if the scenario lists it in full."""
        ues, stations = self.network.ues, self.network.stations
        if ues is None or not stations:
            opened = self.open().network
            ues, stations = opened.ues if ues is None else ues, opened.stations
        return self._network(ues, stations)

    def open(self) -> "Setup":
        source = open_source(self.channels, self.radio)
        stations = self.network.stations or [
            self._station(source, name) for name in choose_stations(source, self.channels)
        ]
        network = self._network(self.network.ues or choose_ues(source, self.channels), stations)
        for event in self.events:
            for named, known in ((event.ues, network.ues), (event.stations, source.stations)):
                if unknown := sorted(set(named or ()) - set(known)):
                    raise InputError(f"an event names {listing(unknown)}; use {listing(known)}")
        return Setup(self, source, network)

    def _station(self, source: Source, name: str) -> Station:
        beams = source.beams(source.station_index(name), self.radio)
        try:
            return Station.model_validate(
                {"id": name, "beams": beams} | source.geometry(self.radio)
            )
        except ValidationError as error:
            raise InputError(f"the channels' station {name}: {explain(error)}") from error

    def _network(self, ues: list[str], stations: list[Station]) -> Network:
        cap = self.network.max_ues
        capped = [s.model_copy(update={"max_ues": s.max_ues or cap}) for s in stations]
        settings = self.network.model_dump(exclude={"max_ues", "ues", "stations"})
        try:
            return Network(ues=ues, stations=capped, **settings)
        except ValidationError as error:
            raise InputError(explain(error)) from error


@dataclass(frozen=True)
class Setup:
    """A scenario with its channel files open."""

    scenario: Scenario
    source: Source
    network: Network

    def world(self) -> World:
        network, scenario = self.network, self.scenario
        names = [station.id for station in network.stations]
        world = World(self.source, network.ues, names, scenario.air, network)
        for station, beams in zip(network.stations, world.beams, strict=True):
            if station.beams != beams:
                raise InputError(f"{station.id} has {station.beams} beams, its channels {beams}")
        return world


def _table_type(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_type, get_args(annotation))), None)


def _advice(key: str, model: type[BaseModel]) -> str:
    if model is Scenario:
        for name, field in model.model_fields.items():
            if (table := _table_type(field.annotation)) and key in table.model_fields:
                return f"it belongs under [{name}]"
    return suggestion(key, model.model_fields)


def _normalised(value: Any, model: type[BaseModel] | None, place: str) -> Any:
    """Keys and keywords in lower case; an unknown key is refused with the likely one."""
    if isinstance(value, list):
        return [_normalised(item, model, place) for item in value]
    if model is None or not isinstance(value, dict):
        return value
    table = {}
    for spelling, item in value.items():
        key = spelling.strip().lower()
        if key not in model.model_fields:
            raise InputError(f"unknown key {place}{spelling}; {_advice(key, model)}")
        if key in table:
            raise InputError(f"{place}{key} is given twice")
        if key in _KEYWORDS and isinstance(item, str) and ":" not in item:
            item = item.strip().lower()
        inner = _table_type(model.model_fields[key].annotation)
        table[key] = _normalised(item, inner, f"{place}{key}.")
    return table


def load_scenario(path: Path) -> Scenario:
    text, _ = read_text(path)
    try:
        scenario = Scenario.model_validate(_normalised(tomllib.loads(text), Scenario, ""))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write decimals with a point, text in straight "
            "quotes, Windows paths in 'single quotes', and a title after #"
        ) from error
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if scenario.channels.path is None:
        return scenario
    return scenario.changed(channels={"path": path.parent / scenario.channels.path.expanduser()})
