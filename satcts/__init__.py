"""A beam and rate controller for mmWave networks. What this module exports is the public API."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from bs_emulator.radios import Radio, Report
from bs_emulator.radios.bridge import Bridge
from bs_emulator.radios.edgeric import EdgeRic
from shared.client import Client
from shared.errors import ApiError, InputError, RadioError, SatctsError, UnreachableError
from shared.messages import Assignment, Feedback, Measurement, Receipt, Result, SlotAnswer
from shared.network import Network, Station
from shared.status import Status
from shared.ues import UeChange, UeStates

if _TYPE_CHECKING:
    from satcts._policies import Choice, Policy, create_policy

__all__ = [
    "ApiError",
    "Assignment",
    "Bridge",
    "Choice",
    "Client",
    "EdgeRic",
    "Feedback",
    "InputError",
    "Measurement",
    "Network",
    "Policy",
    "Radio",
    "RadioError",
    "Receipt",
    "Report",
    "Result",
    "SatctsError",
    "SlotAnswer",
    "Station",
    "Status",
    "UeChange",
    "UeStates",
    "UnreachableError",
    "create_policy",
]


def __getattr__(name: str) -> object:
    # The policies load Numba, which a station or a client has no use for.
    if name in __all__:
        return getattr(_import_module("satcts._policies"), name)
    raise AttributeError(f"module 'satcts' has no attribute {name!r}")
