"""The policies' public face."""

from collections.abc import Sequence, Sized
from typing import Any, Protocol

from numpy.typing import ArrayLike
from pydantic import ValidationError

from controller.policies import build_policy
from controller.policies.dense import Choice
from controller.policies.standalone import Standalone
from controller.problem import Problem
from shared.errors import InputError, explain
from shared.limits import MAX_UES
from shared.messages import Kind
from shared.network import Need, Network, Objective, Sharing, Station
from shared.spellings import plain

__all__ = ["Choice", "Policy", "create_policy"]


class Policy(Protocol):
    """Beams are numbered across the stations' codebooks laid end to end."""

    def select(self, allowed: ArrayLike | None = None) -> Choice:
        """Decides the next slot. It may be called again before that slot's `update`.

        `allowed`, bool[ues, beams], holds for this slot. A UE with none gets beam −1.
        """

    def update(self, choice: Choice, acks: ArrayLike, nacks: ArrayLike | None = None) -> None:
        """Learns from `acks`, bool[ues]; with `nacks`, both are counts, int[ues].

        A UE whose beam is −1 teaches nothing.
        """

    def measure(self, snr_db: ArrayLike, kind: Kind | None = None) -> None:
        """Takes hints: SNRs in dB, float[ues, beams], NaN where not measured.

        `kind` is "strongest", "subset" or "serving", as in a `Measurement`.
        """


def _needs(ues: int, lists: dict[str, Sequence[float | None] | None]) -> dict[str, Need]:
    needs: dict[str, Need] = {}
    for key, values in lists.items():
        if values is not None and not (isinstance(values, Sized) and len(values) == ues):
            raise InputError(f"ue_{key}s must be a list of {ues}, with None for a UE that has none")
        for ue, value in enumerate(() if values is None else values):
            try:
                if value is not None:
                    earlier = needs.get(str(ue), Need()).model_dump()
                    needs[str(ue)] = Need.model_validate(earlier | {key: plain(value)})
            except ValidationError as error:
                raise InputError(f"ue_{key}s[{ue}]: {explain(error)}") from error
    return needs


def create_policy(
    name: str = "sat-cts",
    *,
    ues: int,
    beams: Sequence[int | Station],
    rates: Sequence[float] | str,
    target: float | None = None,
    seed: int = 1,
    objective: Objective = "throughput",
    sharing: Sharing = "beam",
    handover_slots: float = 0,
    interference: bool = False,
    ue_targets: Sequence[float | None] | None = None,
    ue_weights: Sequence[float | None] | None = None,
    **parameters: Any,
) -> Policy:
    """`beams` has an entry per station: its codebook's size, or a Station for caps and geometry.

    `ue_targets` and `ue_weights` have an entry per UE, None where it has none.
    Other keywords are the policy's parameters.
    """
    if not isinstance(plain(ues), int) or not 1 <= ues <= MAX_UES:
        raise InputError(f"ues is {ues!r}; it must be a number of UEs from 1 to {MAX_UES}")
    if not (hasattr(beams, "__iter__") and hasattr(rates, "__iter__")):
        raise InputError("beams and rates must be lists, as in beams=[120], rates=[6, 8, 12]")
    stations = [
        entry if isinstance(entry, Station) else {"id": f"#{index}", "beams": entry}
        for index, entry in enumerate(beams)
    ]
    ladder = rates if isinstance(rates, str) else [plain(rate) for rate in rates]
    shape = {"ues": [str(index) for index in range(ues)], "stations": stations, "rates": ladder}
    aims = {"target": plain(target), "seed": seed, "objective": objective, "sharing": sharing}
    aims |= {"handover_slots": plain(handover_slots), "interference": plain(interference)}
    aims["needs"] = _needs(ues, {"target": ue_targets, "weight": ue_weights})
    if parameters:
        aims["parameters"] = {name: {key: plain(value) for key, value in parameters.items()}}
    try:
        return Standalone(build_policy(name, Problem.of(Network.model_validate(shape | aims))))
    except ValidationError as error:
        raise InputError(explain(error)) from error
