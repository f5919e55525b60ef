"""The built-in policies, by name."""

from collections.abc import Callable

from controller.policies.cts import Cts
from controller.policies.cucb import Cucb
from controller.policies.interface import Learner
from controller.policies.pooled import SatPooled
from controller.policies.problem import Problem
from controller.policies.sat_cts import SatCts
from controller.policies.sat_cts_strict import SatCtsStrict
from controller.policies.sat_cts_w import SatCtsWorkshop
from controller.policies.sweep_olla import SweepOlla
from shared.errors import InputError, suggestion

LEARNERS: dict[str, Callable[[Problem], Learner]] = {
    "sat-cts": SatCts,
    "sat-cts-strict": SatCtsStrict,
    "sat-cts-w": SatCtsWorkshop,
    "cts": Cts,
    "cucb": Cucb,
    "sat-pooled": SatPooled,
}
# The learners need nothing but ACKs; sweep-olla needs measurements too.
POLICIES = LEARNERS | {"sweep-olla": SweepOlla}


def check_builtin(name: str) -> None:
    if name not in POLICIES:
        raise InputError(f"unknown policy {name!r}; {suggestion(name, POLICIES)}")
