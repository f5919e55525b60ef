"""Rate control at the station: it picks each transmission's MCS. See docs/rate-control.md."""

from collections.abc import Sequence
from typing import Any, Protocol

from pydantic import TypeAdapter, ValidationError

from bs_emulator.rate_control.checked import Checked
from bs_emulator.rate_control.plugin import Plugin
from shared.errors import InputError, explain, suggestion
from shared.network import BlerTarget, Rates
from shared.plugins import load_callable
from shared.spellings import plain

# Each is imported when it is first used, since bayes needs Numba.
_BUILT_IN = {"olla": f"{__name__}.olla:Olla", "bayes": f"{__name__}.bayes:Bayes"}


class RateControl(Protocol):
    """Serves one link. Slots count its transmission times, and an MCS is an index into `rates`."""

    def report(self, slot: int, snr_db: float) -> None:
        """Takes the link's quality as measured in that slot. It may have any fixed offset."""

    def select(self, slot: int) -> int:
        """Returns the MCS for that slot."""

    def update(self, slot: int, mcs: int, ack: bool) -> None:
        """Takes the result of the block sent in that slot. It may come late, or never."""

    def restart(self, slot: int, mcs: int) -> None:
        """Says that the link is on another beam from that slot on, which should suit that MCS."""


def check_name(name: str) -> None:
    if ":" not in name and name not in _BUILT_IN:
        advice = suggestion(name, [*_BUILT_IN, "module:Class"])
        raise InputError(f"there is no rate control {name!r}; {advice}")


def new_link(
    name: str, rates: Sequence[float], bler_target: float | None, seed: int, **parameters: Any
) -> RateControl:
    """Returns one that does not check its input."""
    if ":" in name:
        return Plugin(name, rates=list(rates), bler_target=bler_target, seed=seed, **parameters)
    check_name(name)
    link_class = load_callable(_BUILT_IN[name])
    known = link_class.Parameters
    for key in sorted(parameters.keys() - known.model_fields.keys()):
        raise InputError(f"{name} has no parameter {key!r}; {suggestion(key, known.model_fields)}")
    link: RateControl = link_class(rates, bler_target, known(**parameters))
    return link


_RATES, _BLER_TARGET = TypeAdapter[list[float]](Rates), TypeAdapter[float | None](BlerTarget)


def _checked(name: str, kind: TypeAdapter[Any], value: Any) -> Any:
    try:
        return kind.validate_python(plain(value))
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error)}") from error


def create_rate_control(
    name: str = "bayes",
    rates: Sequence[float] | str = "nr-64qam",
    *,
    bler_target: float | None = None,
    seed: int = 1,
    **parameters: Any,
) -> RateControl:
    """`name` is "bayes", "olla" or "module:Class". Other keywords are its parameters."""
    listed = [*map(plain, rates)] if isinstance(rates, list | tuple) else rates
    ladder = _checked("rates", _RATES, listed)
    bler_target = _checked("bler_target", _BLER_TARGET, bler_target)
    try:
        return Checked(new_link(str(name), ladder, bler_target, seed, **parameters), len(ladder))
    except ValidationError as error:
        raise InputError(explain(error)) from error
