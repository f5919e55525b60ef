"""Loads a user's class or function from `module:name`. Never call it with text from the network."""

import importlib
import os
import sys
from typing import Any

from shared.errors import InputError


def load_callable(name: str, kind: str = "Class") -> Any:
    module_name, _, member = name.partition(":")
    if not module_name or not member:
        raise InputError(f"{name!r} is not of the form module:{kind}")
    # An installed command does not look in the working folder by itself.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"cannot import {module_name!r} ({type(error).__name__}: {error}); "
            "it must be in the working folder or on PYTHONPATH, and import cleanly"
        ) from error
    if not callable(getattr(module, member, None)):
        raise InputError(f"module {module_name!r} has no {kind.lower()} {member!r}")
    return getattr(module, member)


def call_plugin(name: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Whatever the user's code raises becomes an InputError that names it."""
    try:
        return function(*args, **kwargs)
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
