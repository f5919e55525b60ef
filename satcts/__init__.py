"""A beam and rate controller for mmWave networks. What this module exports is the public API."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from bs_emulator.radios import Radio, Report
    from bs_emulator.radios.bridge import Bridge
    from bs_emulator.radios.edgeric import EdgeRic
    from bs_emulator.rate_control import RateControl, create_rate_control
    from satcts._policies import Choice, Policy, create_policy
    from satcts._recordings.recording import Recording, load_run
    from satcts._studies import compare, plot, simulate, summarize
    from shared.client import Client
    from shared.errors import ApiError, InputError, RadioError, SatctsError, UnreachableError
    from shared.messages import Assignment, Feedback, Measurement, Receipt, Result, SlotAnswer
    from shared.network import Network, Station
    from shared.runs import RunInfo
    from shared.status import Status, UeView
    from shared.ues import UeChange, UeStates

__all__ = [
    "ApiError", "Assignment", "Bridge", "Choice", "Client", "EdgeRic", "Feedback", "InputError",
    "Measurement", "Network", "Policy", "Radio", "RadioError", "RateControl", "Receipt",
    "Recording", "Report", "Result", "RunInfo", "SatctsError", "SlotAnswer", "Station", "Status",
    "UeChange", "UeStates", "UeView", "UnreachableError", "compare", "create_policy",
    "create_rate_control", "load_run", "plot", "simulate", "summarize",
]  # fmt: skip

# Each loads when it is first used: --help needs none of them, and a station needs no Numba.
_NAMES_IN = {
    "bs_emulator.radios": "Radio Report",
    "bs_emulator.radios.bridge": "Bridge",
    "bs_emulator.radios.edgeric": "EdgeRic",
    "bs_emulator.rate_control": "RateControl create_rate_control",
    "shared.client": "Client",
    "shared.errors": "ApiError InputError RadioError SatctsError UnreachableError",
    "shared.messages": "Assignment Feedback Measurement Receipt Result SlotAnswer",
    "shared.network": "Network Station",
    "shared.runs": "RunInfo",
    "shared.status": "Status UeView",
    "shared.ues": "UeChange UeStates",
    "satcts._policies": "Choice Policy create_policy",
    "satcts._recordings.recording": "Recording load_run",
    "satcts._studies": "compare plot simulate summarize",
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_IN.items():
        if name in names.split():
            return globals().setdefault(name, getattr(_import_module(module), name))
    raise AttributeError(f"module 'satcts' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
