"""The built-in policies, by name."""

from controller.policies.interface import Policy
from controller.policies.paper.cts import Cts
from controller.policies.paper.cucb import Cucb
from controller.policies.paper.sat_cts import SatCts
from controller.policies.paper.sat_cts_strict import SatCtsStrict
from controller.policies.paper.sat_cts_w import SatCtsWorkshop
from controller.policies.pooled import SatPooled
from controller.policies.sweep_olla import SweepOlla
from shared.errors import InputError, suggestion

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
