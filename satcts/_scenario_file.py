"""Reads a scenario from TOML, and says what is wrong with it."""

import tomllib
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from bs_emulator.channels.files.text import read_text
from satcts._scenario import Scenario
from shared.errors import InputError, explain, suggestion

_KEYWORDS = {
    "fading",
    "errors",
    "kind",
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


def load_scenario(path: Path) -> Scenario:
    text = read_text(path)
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
    given = scenario.channels.path.expanduser()
    # Tools such as DeepMIMO download to wherever they are run.
    elsewhere = not (path.parent / given).exists() and given.exists()
    return scenario.changed(channels={"path": given if elsewhere else path.parent / given})
