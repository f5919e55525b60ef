"""Loads a user's class from `module:Class`. Never call it with text from the network."""

import importlib
import os
import sys
from typing import Any

from shared.errors import InputError


def load_class(name: str) -> Any:
    module_name, _, class_name = name.partition(":")
    if not module_name or not class_name:
        raise InputError(f"{name!r} is not of the form module:Class")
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
    if not callable(getattr(module, class_name, None)):
        raise InputError(f"module {module_name!r} has no class {class_name!r}")
    return getattr(module, class_name)
