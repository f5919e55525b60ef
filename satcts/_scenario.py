"""A scenario: one TOML file that describes a run."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from bs_emulator.air.errors import snr_needed
from bs_emulator.air.world import World
from bs_emulator.channels import open_source, sense, with_options
from bs_emulator.channels.choice import choose_stations, choose_ues
from bs_emulator.channels.files.cells import same_id
from bs_emulator.channels.source import MeasuredSource, Source
from bs_emulator.settings import Air, Channels, Event
from shared.errors import InputError, explain, listing
from shared.network import Count, Id, Message, Network, Rate, Settings, Station
from shared.rates import listed

# Keys of [channels], of which one replaces the others.
_ALTERNATIVES = {"ues", "ue_indices", "near"}, {"offset_db", "median_snr_db"}
_STATE_FILE = "state.sqlite3"


def _none(value: Any) -> Any:
    """TOML has no null."""
    return None if value == "none" else value


def _spelt_as(known: Iterable[str], ids: list[str]) -> list[str]:
    """Ids that differ only in their kind of space or in Unicode's normal form are one id."""
    spelling = {same_id(name): name for name in reversed([*known, *ids])}
    return [spelling[same_id(name)] for name in ids]


def _resolved(event: Event, ues: list[str], stations: list[str]) -> Event:
    spellings = {}
    for key, known in (("ues", ues), ("stations", stations)):
        if named := getattr(event, key):
            spellings[key] = _spelt_as(known, named)
            if unknown := sorted(set(spellings[key]) - set(known)):
                raise InputError(f"an event names {listing(unknown)}; use {listing(known)}")
    return event.model_copy(update=spellings)


def _located(station: Station, source: Source) -> Station:
    with suppress(
        InputError, ValidationError
    ):  # The channels may not say, or the station may be a real one.
        found = source.station_position(source.station_index(station.id)).round(2).tolist()
        return Station.model_validate(dict(station) | {"position": station.position or found})
    return station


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


class StationSettings(Message):
    """Says how every station runs. The options of the same names take its place."""

    hold: int = Field(default=1, ge=1, le=100_000)
    rate_control: Annotated[str | None, BeforeValidator(_none)] = None


class Scenario(Air):
    version: Literal[1] = 1
    name: str = "default"  # for results to name it by; a file's own name if it gives none
    network: NetworkSettings = Field(default_factory=NetworkSettings)
    channels: Channels = Field(default_factory=Channels)
    station: StationSettings = Field(default_factory=StationSettings)

    @property
    def air(self) -> Air:
        return Air.model_validate({name: getattr(self, name) for name in Air.model_fields})

    def changed(self, **tables: dict[str, Any]) -> Self:
        """Returns a copy with some keys of some tables replaced; a None leaves its key as it is."""
        data = self.model_dump(exclude_unset=True)
        for name, table in tables.items():
            given = {key: value for key, value in table.items() if value is not None}
            displaced = {"generate"} if "path" in given else set()
            for keys in _ALTERNATIVES:
                if name == "channels" and keys & set(given):
                    displaced |= keys
            kept = data.get(name) or {}
            data[name] = {key: kept[key] for key in kept if key not in displaced} | given
        try:
            return self.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error)) from error

    @property
    def lists_network(self) -> bool:
        """Says whether it names its UEs and stations, so that a controller needs no channels."""
        return self.network.ues is not None and bool(self.network.stations)

    def shape(self) -> Network:
        """Returns the network alone. No channel file is opened if the scenario lists it in full."""
        ues, stations = self.network.ues, self.network.stations
        if not self.lists_network:
            opened = self.open().network
            ues, stations = opened.ues if ues is None else ues, opened.stations
        return self._network(ues or [], stations or [])

    def open(self) -> "Setup":
        path = self.channels.path
        if not (path and (path / _STATE_FILE).is_file()):
            return self._on(open_source(self.channels, self.radio))
        from satcts._recordings.replay import RecordedSweeps  # A station loads no controller.

        source = RecordedSweeps(path, self.channels, self.station.hold)
        own = self.network.model_dump(exclude_unset=True)
        recorded = source.settings | ({"stations": None} if self.channels.stations else {})
        replay = self.model_copy(update={"network": NetworkSettings.model_validate(recorded | own)})
        return replace(replay._on(with_options(source, self.channels)), is_replay=True)

    def _on(self, source: Source) -> "Setup":
        stations = self.network.stations or [
            self._station(source, name) for name in choose_stations(source, self.channels)
        ]
        if self.positions:
            stations = [_located(station, source) for station in stations]
        network = self._network(self.network.ues or choose_ues(source, self.channels), stations)
        names = [station.id for station in stations]
        known = _spelt_as(names, source.stations)
        events = [_resolved(event, network.ues, known) for event in self.events]
        scenario = self.model_copy(update={"events": events}) if events else self
        asks_for_fading = {"fading", "jitter_beams"} & self.radio.model_fields_set
        if isinstance(source, MeasuredSource) and not asks_for_fading:
            scenario = scenario.changed(radio={"fading": "none"})
        if (wanted_db := self.channels.median_snr_db) is not None:
            found_db = sense.median_db(sense.best_snr_db(source, network.ues, names, self.radio))
            source.offset_db = offset_db = wanted_db - found_db
            source.note(
                f"An offset of {offset_db:+.2f} dB gives the median best beam {wanted_db:g} dB."
            )
            scenario = scenario.changed(channels={"offset_db": offset_db})
        return Setup(scenario, source, network)

    def _station(self, source: Source, name: str) -> Station:
        beams = source.beams(source.station_index(name), self.radio)
        try:
            return Station.model_validate(
                {"id": name, "beams": beams} | source.geometry(self.radio)
            )
        except ValidationError as error:
            raise InputError(f"the channels' station {name}: {explain(error)}") from error

    def _network(self, ues: list[str], stations: list[Station]) -> Network:
        cap, ids = self.network.max_ues, _spelt_as([], [station.id for station in stations])
        capped = [
            station.model_copy(update={"id": name, "max_ues": station.max_ues or cap})
            for name, station in zip(ids, stations, strict=True)
        ]
        settings = self.network.model_dump(exclude={"max_ues", "ues", "stations"})
        needs = settings["needs"]
        settings["needs"] = dict(zip(_spelt_as(ues, [*needs]), needs.values(), strict=True))
        try:
            return Network(ues=_spelt_as([], ues), stations=capped, **settings)
        except ValidationError as error:
            raise InputError(explain(error)) from error


@dataclass(frozen=True)
class Setup:
    """It is a scenario with its channel files open, and with what they settle filled in."""

    scenario: Scenario
    source: Source
    network: Network
    is_replay: bool = False  # of a recorded run

    def notes(self, only: str | None = None) -> list[str]:
        """Returns what a user should know of how the channels were read, and what makes no sense.

        A station reads `only` its own channels.
        """
        source, network, radio = self.source, self.network, self.scenario.radio
        stations = [only] if only else [station.id for station in network.stations]
        best_db = sense.best_snr_db(source, network.ues, stations, radio)
        needed = min(snr_needed(rate, index, radio) for index, rate in enumerate(network.rates))
        whole = len(stations) == len(network.stations)
        return [
            *source.notes,
            *sense.remarks(source, self.scenario.channels, radio),
            *sense.doubts(source, network.ues, best_db, 10 * math.log10(needed), whole),
        ]

    def check_ack_delay(self) -> None:
        """A slot's last ACKs come during later slots, which must not be waiting for them."""
        delay, hold = self.scenario.radio.ack_delay_slots, self.scenario.station.hold
        if self.network.slots_in_flight < (least := 1 + math.ceil(delay / hold)):
            raise InputError(
                f"with radio.ack_delay_slots = {delay} and a hold of {hold}, the controller would "
                f"wait for ACKs that cannot come; set network.slots_in_flight to {least} or more"
            )

    def world(self) -> World:
        network, scenario = self.network, self.scenario
        names = [station.id for station in network.stations]
        world = World(self.source, network.ues, names, scenario.air, network)
        for station, beams in zip(network.stations, world.beams, strict=True):
            if station.beams != beams:
                raise InputError(f"{station.id} has {station.beams} beams, its channels {beams}")
        return world
