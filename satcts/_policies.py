"""The policies' public face."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from controller.policies import build_policy
from controller.policies.problem import Choice, Problem
from controller.policies.standalone import Standalone
from shared.errors import InputError, explain
from shared.limits import MAX_UES
from shared.network import Network, Objective, Station

__all__ = ["Choice", "Policy", "create_policy"]


class Policy(Protocol):
    def select(self) -> Choice:
        """Decide the next slot. It may be called again before that slot's `update`."""

    def update(self, choice: Choice, acks: ArrayLike) -> None:
        """Learn from `acks`, bool[ues]. A UE whose beam is −1 teaches nothing."""


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def create_policy(
    name: str = "sat-cts",
    *,
    ues: int,
    beams: Sequence[int | Station],
    rates: Sequence[float],
    target: float,
    seed: int = 1,
    objective: Objective = "throughput",
) -> Policy:
    """`beams` has an entry per station: its codebook's size, or a Station for caps and geometry."""
    if not isinstance(_plain(ues), int) or not 1 <= ues <= MAX_UES:
        raise InputError(f"ues is {ues!r}; it must be a number of UEs from 1 to {MAX_UES}")
    if not (hasattr(beams, "__iter__") and hasattr(rates, "__iter__")):
        raise InputError("beams and rates must be lists, as in beams=[120], rates=[6, 8, 12]")
    description = {
        "ues": [str(index) for index in range(ues)],
        "stations": [
            entry if isinstance(entry, Station) else {"id": f"#{index}", "beams": _plain(entry)}
            for index, entry in enumerate(beams)
        ],
        "rates": [_plain(rate) for rate in rates],
        "target": _plain(target),
        "seed": _plain(seed),
        "objective": objective,
    }
    try:
        return Standalone(build_policy(name, Problem.of(Network.model_validate(description))))
    except ValidationError as error:
        raise InputError(explain(error)) from error
