"""Reads a table's times. Only their order and their gaps matter."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from bs_emulator.channels.files.cells import number, shown, whole
from bs_emulator.channels.files.units import SECONDS

_DAY_S = 86_400
_MOMENT = re.compile(
    r"(?P<date>.*?\d)??[ ,T]*(?<![\d:])(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r" *(?P<half>[ap]m)?",
    re.IGNORECASE,
)
_DATE_FORMS = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?")
# As in the names of files, which can have no colon.
_WITHOUT_COLONS = re.compile(r"(\d{4}[-./]\d\d[-./]\d\d)[_ ](\d\d)[-.:](\d\d)[-.:](\d\d(?:\.\d+)?)")
_SAY = "say how it is written, as in --time-format '%d/%m/%Y %H:%M:%S.%f'"
_MOST_SLOTS = 10**12


class Clock:
    """Reads the times in one pass over a log."""

    def __init__(self, form: str | None) -> None:
        """`form` is "slot", the unit of plain numbers, or a pattern for strptime."""
        self._form = form or ""
        self._last: tuple[str, float] | None = None
        self._kind = self._first = ""
        self._days = 0

    @property
    def seconds_per_unit(self) -> float | None:
        """Returns that of the times read so far, if it is known."""
        return SECONDS.get(self._form) if self._kind in ("", "number") else 1

    def read(self, text: str, decimal_comma: bool) -> float:
        if self._last is None or text != self._last[0]:
            if not decimal_comma and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise ValueError(f"time is {text!r}; write it with no thousands separator")
            kind, value = self._parsed(text)
            self._kind, self._first = self._kind or kind, self._first or text
            if kind != self._kind:
                raise ValueError(
                    f"time is {shown(text)} after {shown(self._first)}, and their order is in "
                    f"doubt; {_SAY}"
                )
            self._last = text, value
        return self._last[1]

    def _parsed(self, text: str) -> tuple[str, float]:
        """Returns its kind, and a value that compares with others of that kind."""
        if self._form == "slot":
            return "number", whole(text, "slot", _MOST_SLOTS)
        if "%" in self._form:
            return "date", self._patterned(text)
        if parts := _WITHOUT_COLONS.fullmatch(text):
            text = "{} {}:{}:{}".format(*parts.groups())
        figure, _, unit = text.partition(" ")
        with suppress(ValueError):
            if unit in ("", *SECONDS) and abs(value := number(figure, "time")) < 1e30:
                return ("duration", value * SECONDS[unit]) if unit else ("number", value)
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            return "date", moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if len(text) > 60 or not (match := _MOMENT.fullmatch(text)):
            return self._day(text, text)
        hours, minutes = int(match["h"]), int(match["m"])
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        seconds = 3600 * hours + 60 * minutes + number(match["s"] or "0", "time")
        if match["date"]:
            kind, day = self._day(match["date"], text)
            return kind, day + seconds
        if self._last and self._last[1] - (self._days * _DAY_S + seconds) > 0.75 * _DAY_S:
            self._days += 1  # The log ran past midnight.
        return "time of day", self._days * _DAY_S + seconds

    def _patterned(self, text: str) -> float:
        # Programs leave out a fraction of a second that is zero.
        for form in (self._form, re.sub("[.,:]%f", "", self._form)):
            with suppress(ValueError, OverflowError, re.error):
                moment = datetime.strptime(text, form)
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        raise ValueError(f"time is {shown(text)}, which does not fit the format {self._form!r}")

    def _day(self, date: str, text: str) -> tuple[str, float]:
        for form in _DATE_FORMS:
            with suppress(ValueError):
                return "date", datetime.strptime(date, form).replace(tzinfo=UTC).timestamp()
        if _DAY_OR_MONTH_FIRST.fullmatch(date):
            return date, 0  # Which it is does not matter while the day stays the same.
        raise ValueError(f"time is {shown(text)}; {_SAY}")
