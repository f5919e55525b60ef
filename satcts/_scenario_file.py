"""Reads a scenario from TOML or from single keys, and says what is wrong with it."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from bs_emulator.channels.files.text import read_text
from satcts._scenario import Scenario
from shared.errors import InputError, explain, suggestion
from shared.network import POLICY_NAMES
from shared.spellings import plain

GivenScenario = str | os.PathLike[str] | Mapping[str, Any] | None

_KEYWORDS = {
    "antenna_order",
    "each_file",
    "fading",
    "errors",
    "kind",
    "mode",
    "model",
    "objective",
    "codebook",
    "policy",
    "rate_control",
    "sharing",
    "target",
    "unit",
}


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
        inner = _table_type(annotation := model.model_fields[key].annotation)
        if get_origin(annotation) is dict and isinstance(item, dict):  # Its keys are ids.
            table[key] = {n: _normalised(v, inner, f"{place}{key}.{n}.") for n, v in item.items()}
        else:
            table[key] = _normalised(item, inner, f"{place}{key}.")
    return table


def _checked(tables: dict[str, Any]) -> Scenario:
    try:
        return Scenario.model_validate(_normalised(tables, Scenario, ""))
    except ValidationError as error:
        raise InputError(explain(error)) from error


def load_scenario(path: Path) -> Scenario:
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
        scenario = _checked(tables and {"name": path.name} | tables)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write decimals with a point, text in straight "
            "quotes, Windows paths in 'single quotes', and a title after #"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if scenario.channels.path is None:
        return scenario
    given = scenario.channels.path.expanduser()
    # Tools such as DeepMIMO download to wherever they are run.
    elsewhere = not (path.parent / given).exists() and given.exists()
    return scenario.changed(channels={"path": given if elsewhere else path.parent / given})


def scenario_of(given: GivenScenario) -> Scenario:
    """Takes a file, or its tables."""
    if given is None or isinstance(given, Mapping):
        return _checked({"name": "custom", **given} if given else {})
    return load_scenario(Path(given).expanduser())


def _path_of(key: str) -> list[str]:
    """POLICY.NAME is short for a parameter. A policy's own name may have dots."""
    head, _, name = key.strip().removeprefix("network.parameters.").rpartition(".")
    if head in POLICY_NAMES or (":" in head and not head.startswith("network.")):
        return ["network", "parameters", head, name]
    table, *rest = key.strip().split(".")
    return [table.lower(), *(part.lower() for part in rest[:1]), *rest[1:]]


def _put(place: Any, path: list[str], value: Any, key: str) -> None:
    step: Any = path[0]
    if isinstance(place, list):
        if not (step.isdecimal() and 1 <= int(step) <= len(place)):
            raise InputError(f"{key}: that list has {len(place)} items, numbered from 1")
        step = int(step) - 1
    elif not isinstance(place, dict):
        raise InputError(f"{key}: there is no table for {step} to be in")
    elif place.get(step) is None:
        place[step] = {}
    if path[1:]:
        _put(place[step], path[1:], value, key)
    else:
        place[step] = value


def with_keys(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """Returns a copy with those keys set. Each is spelt with dots, as in radio.power_dbm."""
    for key, value in values.items():
        tables, path = scenario.model_dump(exclude_unset=True), _path_of(key)
        _put(tables, path, plain(value), key)
        if path[0] == "channels" and path[1:]:  # Some of its keys replace others.
            own = _normalised(tables, Scenario, "")["channels"][path[1]]
            scenario = scenario.changed(channels={path[1]: own})
        else:
            scenario = _checked(tables)
    return scenario


def parsed_value(text: str) -> Any:
    """It is read as in TOML, but text needs no quotes."""
    with suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, int | float | str | list | dict):  # A date stays text.
            return value
    return text.strip()


def parsed_values(text: str) -> list[Any]:
    """Does the same for several, with commas between them."""
    values = parsed_value(f"[{text}]")
    return values if isinstance(values, list) else [*map(parsed_value, text.split(","))]
