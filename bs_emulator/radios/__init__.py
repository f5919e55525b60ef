"""The Radio interface: all that the station loop knows about the air."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, get_args

from shared.errors import InputError, RadioError, SatctsError
from shared.limits import MAX_BEAMS, MAX_SLOT
from shared.messages import Assignment, Outcome
from shared.plugins import load_class
from shared.spellings import whole

_OUTCOMES = get_args(Outcome)


@dataclass(slots=True)
class Report:
    """What became of one UE's transmission.

    Give `slot` if it was an earlier one, and `beam` or `rate_index` if another was really used.
    """

    ue: str
    outcome: Outcome
    slot: int | None = None
    beam: int | None = None
    rate_index: int | None = None


class Radio(Protocol):
    """May also have a `close()`, which is called when the station stops."""

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> Iterable[Report]:
        """Send one slot, which may be empty, and return the results that are known by now."""


def load_radio(name: str, station: str, options: Mapping[str, str]) -> Radio:
    """The class gets the options as keywords, and `station` if it has such a parameter."""
    radio_class, keywords = load_class(name), dict(options)
    try:
        if "station" in inspect.signature(radio_class).parameters:
            keywords["station"] = station
        radio: Radio = radio_class(**keywords)
    except SatctsError:
        raise
    except Exception as error:
        hint = "; pass its arguments as --radio-option NAME=VALUE" * isinstance(error, TypeError)
        raise RadioError(f"cannot create {name}: {type(error).__name__}: {error}{hint}") from error
    if not callable(getattr(radio, "transmit", None)):
        raise InputError(f"{name} has no method transmit(slot, assignments)")
    return radio


def close_radio(radio: Radio) -> None:
    try:
        if close := getattr(radio, "close", None):
            close()
    except Exception as error:
        raise RadioError(f"close raised {type(error).__name__}: {error}") from error


def _whole(report: Report, field: str, most: int = MAX_BEAMS) -> int | None:
    value: Any = whole(getattr(report, field))
    if value is None:
        return None
    if isinstance(value, bool) or not hasattr(value, "__index__") or not 0 <= value <= most:
        raise RadioError(f"a Report's {field} is {value!r}; it must be a whole number, 0 to {most}")
    return int(value)


def checked_transmit(radio: Radio, slot: int, assignments: Sequence[Assignment]) -> list[Report]:
    """Raises RadioError if the radio raises, or answers with anything but well-formed Reports."""
    try:
        answer = radio.transmit(slot, tuple(assignments))
        reports = list(answer) if isinstance(answer, Iterable) else None
    except RadioError:
        raise
    except Exception as error:
        raise RadioError(
            f"transmit raised {type(error).__name__} in slot {slot}: {error}"
        ) from error
    if reports is None:
        raise RadioError(f"transmit returned {answer!r}; return a list of Reports, [] if none")
    for report in reports:
        if not isinstance(report, Report):
            raise RadioError(f"transmit returned a {type(report).__name__}; use satcts.Report")
        if not isinstance(report.ue, str):
            raise RadioError(
                f"a Report's ue is {report.ue!r}; use the assignment's id, not an RNTI"
            )
        if not isinstance(report.outcome, str) or report.outcome not in _OUTCOMES:
            raise RadioError(f"outcome {report.outcome!r} is none of {', '.join(_OUTCOMES)}")
        if not (report.slot is report.beam is report.rate_index is None):
            report.slot, report.beam = _whole(report, "slot", MAX_SLOT), _whole(report, "beam")
            report.rate_index = _whole(report, "rate_index")
    return reports
