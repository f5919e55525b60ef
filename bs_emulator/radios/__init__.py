"""The Radio interface: all that the station loop knows about the air."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from msgspec import Struct
from pydantic import ValidationError

from shared.errors import InputError, RadioError, SatctsError, explain, suggestion
from shared.limits import MAX_BEAMS, MAX_COUNT, MAX_SLOT
from shared.messages import AS_COUNTS, Assignment, Measurement, Outcome
from shared.plugins import load_callable
from shared.spellings import whole
from shared.ues import UeChange

_BIT: dict[str | None, str] = {"ack": "1", "nack": "0"}


@dataclass(slots=True)
class Report:
    """Says what became of one UE's transmission: its `outcome`, or counts of many.

    Give `slot` if it was an earlier one, and `beam` or `rate_index` if another was really used.
    """

    ue: str
    outcome: Outcome | None = None
    slot: int | None = None
    beam: int | None = None
    rate_index: int | None = None
    acks: int | None = None
    nacks: int | None = None
    dtx: int | None = None


RadioEvent = Report | Measurement | UeChange


class Radio(Protocol):
    """May also have a `close()`, which is called when the station stops.

    For shadow mode it needs `observe(slot)`, which is called in place of `transmit`. That sends
    nothing, and returns what the other controller did, with each Report's beam and rate_index.
    """

    def transmit(self, slot: int, assignments: Sequence[Assignment]) -> Iterable[RadioEvent]:
        """Sends one slot, which may be empty, and returns what has become known by now."""


class RadioOutput(Struct, gc=False):
    """Holds what one call of `transmit` returned, checked and sorted."""

    reports: list[Report]
    measurements: list[Measurement]
    changes: list[UeChange]
    # If it is nothing but an ACK or a NACK for each row in turn: as the text of an `AckBits`.
    bits: str = ""
    # With a hold's bits, in place of reports: whose they are.
    ues: Sequence[str] = ()


def counts_of(report: Report) -> tuple[int, int, int]:
    """Returns ACKs, NACKs and DTXs."""
    if report.outcome:
        return AS_COUNTS[report.outcome]
    return report.acks or 0, report.nacks or 0, report.dtx or 0


def arm_of(report: Report, sent: Assignment) -> tuple[int, int]:
    """Returns the beam and the rate index that were really used."""
    return (
        sent.beam if report.beam is None else report.beam,
        sent.rate_index if report.rate_index is None else report.rate_index,
    )


def added(one: Report, other: Report) -> Report:
    """Returns their counts together."""
    sums = (min(MAX_COUNT, a + b) for a, b in zip(counts_of(one), counts_of(other), strict=True))
    return Report(one.ue, None, one.slot, one.beam, one.rate_index, *sums)


def load_radio(name: str, station: str, options: Mapping[str, str]) -> Radio:
    """The class gets the options as keywords, and `station` if it has such a parameter."""
    radio_class, keywords = load_callable(name), dict(options)
    try:
        parameters = inspect.signature(radio_class).parameters
        known = [key for key in parameters if key != "station"]
        if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            for option in sorted(options.keys() - parameters.keys()):
                raise InputError(f"{name} has no option {option!r}; {suggestion(option, known)}")
        if "station" in parameters:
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


def _check(report: Report) -> None:
    if not isinstance(report.ue, str):
        raise RadioError(f"a Report's ue is {report.ue!r}; use the assignment's id, not an RNTI")
    if report.acks is report.nacks is report.dtx is None:
        if not isinstance(report.outcome, str) or report.outcome not in AS_COUNTS:
            raise RadioError(f"outcome {report.outcome!r} is none of {', '.join(AS_COUNTS)}")
    elif report.outcome is not None or report.acks is None or report.nacks is None:
        raise RadioError("a Report has either an outcome, or both acks and nacks")
    else:
        counts = (_whole(report, field, MAX_COUNT) for field in ("acks", "nacks", "dtx"))
        report.acks, report.nacks, report.dtx = counts
    if not (report.slot is report.beam is report.rate_index is None):
        report.slot, report.beam = _whole(report, "slot", MAX_SLOT), _whole(report, "beam")
        report.rate_index = _whole(report, "rate_index")


def as_bits(items: list[Any], slot: int, ues: Sequence[str]) -> str:
    """Returns no bits unless they are just this slot's ACK or NACK for each UE in turn.

    They then need no other check.
    """
    if len(items) != len(ues):
        return ""
    bits = ""
    try:
        for item in items:
            if type(item) is not Report or item.ue != ues[len(bits)]:
                return ""
            if not (item.slot is None or (type(item.slot) is int and item.slot == slot)):
                return ""
            if not (item.beam is None and item.rate_index is None):
                return ""
            if not (item.acks is None and item.nacks is None and item.dtx is None):
                return ""
            bits += _BIT[item.outcome]
    except (KeyError, TypeError, ValueError):  # Another outcome, or no text at all.
        return ""
    return bits


def observed(radio: Any, slot: int) -> Any:
    if not hasattr(radio, "observe"):
        raise RadioError("the network is in shadow mode, but the adapter has no observe(slot)")
    return radio.observe(slot)


def answer_of(radio: Radio, slot: int, assignments: Sequence[Assignment] | None) -> list[Any]:
    """Returns its events, unchecked. With None it only observes.

    Raises RadioError if it raises, or gives no iterable.
    """
    call = "observe" if assignments is None else "transmit"
    try:
        if assignments is None:
            answer = observed(radio, slot)
        else:
            answer = radio.transmit(slot, tuple(assignments))
        if type(answer) is list or isinstance(answer, Iterable):
            return [*answer]
    except RadioError:
        raise
    except Exception as error:
        why = explain(error) if isinstance(error, ValidationError) else error
        raise RadioError(f"{call} raised {type(error).__name__} in slot {slot}: {why}") from error
    raise RadioError(f"{call} returned {answer!r}; return a list of Reports, [] if none")


def checked(items: list[Any]) -> RadioOutput:
    """Raises RadioError for anything but well-formed radio events."""
    output = RadioOutput([], [], [])
    for item in items:
        if isinstance(item, Report):
            _check(item)
            output.reports.append(item)
        elif isinstance(item, Measurement):
            output.measurements.append(item)
        elif isinstance(item, UeChange):
            output.changes.append(item)
        else:
            kinds = "satcts.Report, Measurement or UeChange"
            raise RadioError(f"transmit returned a {type(item).__name__}; use {kinds}")
    return output
