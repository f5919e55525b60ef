"""Imports a library that only an extra installs."""

from importlib import import_module
from typing import Any

from shared.errors import MissingExtraError

_EXTRAS = {"distributed": "dask", "gymnasium": "gym", "pandas": "tables", "pyarrow": "tables"}


def import_extra(module: str, needed_by: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        extra = _EXTRAS[library := module.partition(".")[0]]
        cure = (
            f"install satcts with its [{extra}] extra: in its folder, pip install -e '.[{extra}]'"
        )
        raise MissingExtraError(f"{needed_by} needs {library}; {cure}") from error
