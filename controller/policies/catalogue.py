"""The built-in policies, by name."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.policies.interface import Policy
from controller.policies.paper.cts import Cts
from controller.policies.paper.cucb import Cucb
from controller.policies.paper.sat_cts import SatCts
from controller.policies.paper.sat_cts_strict import SatCtsStrict
from controller.policies.paper.sat_cts_w import SatCtsWorkshop
from controller.policies.pooled import SatPooled
from controller.policies.sweep_olla import SweepOlla
from shared.errors import InputError, explain, suggestion

LEARNERS: dict[str, type[Policy]] = {
    "sat-cts": SatCts,
    "sat-cts-strict": SatCtsStrict,
    "sat-cts-w": SatCtsWorkshop,
    "cts": Cts,
    "cucb": Cucb,
    "sat-pooled": SatPooled,
}
# The learners need nothing but ACKs; sweep-olla needs measurements too.
POLICIES: dict[str, type[Policy]] = LEARNERS | {"sweep-olla": SweepOlla}


def check_builtin(name: str) -> None:
    if name not in POLICIES:
        raise InputError(f"unknown policy {name!r}; {suggestion(name, POLICIES)}")


def parameters_of(name: str, changes: Mapping[str, Any]) -> BaseModel:
    """Returns a built-in policy's defaults, with those changes checked."""
    check_builtin(name)
    defaults = POLICIES[name].defaults
    known = defaults.model_dump()
    for key in sorted(changes.keys() - known.keys()):
        advice = suggestion(key, known) if known else "it has none"
        raise InputError(f"{name} has no parameter {key!r}; {advice}")
    for key in (key for key, value in changes.items() if type(value) not in (int, float)):
        raise InputError(f"{name}'s parameter {key} must be a number")
    try:
        return defaults.model_validate(known | dict(changes))
    except ValidationError as error:
        raise InputError(f"{name}'s parameter {explain(error)}") from error
