"""Parses beam-sweep CSV files as spreadsheets and loggers save them."""

import csv
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from shared import limits
from shared.errors import InputError

_REQUIRED = ("ue", "station", "beam", "snrdb")
_ALIASES = {"ueid": "ue", "stationid": "station", "bs": "station", "beamindex": "beam"}
_ALIASES |= dict.fromkeys(("t", "times", "timems", "timeus", "timestamp"), "time")
_NO_SIGNAL = {"", "nan", "-inf", "na", "n/a", "#n/a", "null", "-"}
_SEPARATORS = ",;\t|"
_TITLE_LINES = 50


class Measurement(NamedTuple):
    line: int
    ue: str
    station: str
    beam: int
    snr_db: float
    time: float


def _column(cell: str) -> str:
    name = re.sub(r"[^a-z0-9]", "", cell.lower())
    return _ALIASES.get(name, name)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    best: list[str] = []
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for separator in _SEPARATORS + " ":
            cells = next(
                csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), []
            )
            columns = [_column(cell) for cell in cells]
            if set(_REQUIRED) <= set(columns):
                for name in (*_REQUIRED, "time", "slot"):
                    if columns.count(name) > 1:
                        raise InputError(f"{path}, line {number + 1}: two columns mean {name}")
                return number, separator, columns
            best = max(best, columns, key=lambda found: len(set(found) & set(_REQUIRED)))
    missing = ", ".join(name for name in _REQUIRED if name not in best).replace("snrdb", "snr_db")
    raise InputError(f"{path} needs a header with ue, station, beam and snr_db; it lacks {missing}")


def _number(text: str, column: str) -> float:
    try:
        value = float(text.replace("−", "-").replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{column} is {text!r}, which is not a plain number")
    return value


def _whole(text: str, column: str, most: int) -> int:
    value = _number(text, column)
    if not (value.is_integer() and 0 <= value <= most) or re.fullmatch(r"[1-9]\d*[.,]\d{3}", text):
        raise ValueError(f"{column} is {text!r}; write a plain whole number from 0 to {most}")
    return int(value)


def _snr_db(text: str) -> float:
    if text.lower() in _NO_SIGNAL:
        return -math.inf
    value = _number(text.lower().removesuffix("db"), "snr_db")
    if value > 200:
        raise ValueError(f"snr_db is {text!r}, too large to be in dB")
    return value


def _time(text: str, decimal_comma: bool) -> float:
    if not decimal_comma and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"time is {text!r}; write it with no thousands separator")
    try:
        return _number(text, "time")
    except ValueError:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"time is {text!r}; write a number or an ISO 8601 time") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _id(text: str, prefix: str) -> str:
    """3, 3.0 and UE3 are all ue3; any other name stays as it is."""
    if not text:
        raise ValueError("ue and station must be filled in on every row")
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"{text!r} holds a tab, a line break or another control character")
    numbered = re.fullmatch(rf"(?:{prefix})?0*(\d+)(?:[.,]0+)?", text, re.IGNORECASE)
    return prefix + numbered[1] if numbered else text


def parse_sweeps(path: Path, text: str) -> tuple[list[Measurement], bool]:
    """The measurements, and whether their times are slot numbers."""
    lines = [line + "\n" for line in text.split("\n")]
    header, separator, columns = _find_header(path, lines)
    reader = csv.reader(lines[header + 1 :], delimiter=separator, skipinitialspace=True)

    def measurements() -> Iterator[Measurement]:
        for raw in reader:
            cells = [cell.strip().removeprefix("'") for cell in raw]
            if not any(cells) or cells[0].startswith("#"):
                continue
            if _column(cells[0]) == columns[0] and [_column(cell) for cell in cells] == columns:
                continue
            row = dict(zip(columns, cells, strict=False))
            named = max(index for index, name in enumerate(columns) if name) + 1
            if any(cells[named:]):
                raise ValueError("more cells than the header has; quote any decimal commas")
            if lacking := {*_REQUIRED, "time", "slot"} & set(columns) - set(row):
                raise ValueError(f"the row has no {', '.join(sorted(lacking))}")
            if "slot" in row:
                time: float = _whole(row["slot"], "slot", 10**12)
            else:
                time = _time(row.get("time", "0"), separator == ";" or "," in row["snrdb"])
            yield Measurement(
                header + 1 + reader.line_num,
                _id(row["ue"], "ue"),
                _id(row["station"], "bs"),
                _whole(row["beam"], "beam", limits.MAX_BEAMS - 1),
                _snr_db(row["snrdb"]),
                time,
            )

    try:
        rows = list(measurements())
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {header + 1 + reader.line_num}: {error}") from error
    if not rows:
        raise InputError(f"{path} has a header but no measurements")
    return rows, "slot" in columns
